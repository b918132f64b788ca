from triaxctl._cli import main

main()
