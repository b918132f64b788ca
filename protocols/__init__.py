"""What a test is: its schema, and the library of protocols."""
