// The layout of a certificate, in Typst (https://typst.app/docs). Every word and number is in
// job.json already, as text. To use a changed copy, name it as `template` in lab.toml.
//
// job:    laboratory (name, address, accreditation), logo, paper, printed, samples
// sample: title, sample, simulated, report_number, revision, is_draft, identity, summaries, tables,
//         plots, photos, deviations, notes, amendments, signatures

#let job = json("job.json")
#let ink = rgb("#1f3a5f")
#let faint = rgb("#5b6470")
#let rule = 0.4pt + rgb("#c4cad2")

#set document(title: "Test certificate", author: job.laboratory.name)
#set text(font: "DejaVu Sans", size: 8pt)
#set table(stroke: (x, y) => (bottom: rule), inset: (x: 4pt, y: 2.6pt))
#show heading: set text(fill: ink, size: 9.5pt)

// A name with no spaces may break anywhere, so that it stays in its cell.
#let wrapped(words, longest: 30) = words.replace(
  regex("\\S{" + str(longest) + ",}"),
  word => word.text.clusters().join("\u{200B}"),
)
#let shortened(words, most) = {
  let letters = words.replace(regex("\\s+"), " ").clusters()
  if letters.len() > most { letters.slice(0, most).join() + "…" } else { letters.join() }
}

#let page-head(sample) = {
  set text(size: 7.5pt)
  grid(
    columns: (auto, 1fr, auto),
    align: (horizon, horizon, horizon + right),
    if job.logo != none { box(image(job.logo, height: 11mm), inset: (right: 4mm)) },
    [
      #text(size: 10pt, weight: "bold", fill: ink, shortened(job.laboratory.name, 40)) \
      #text(fill: faint, shortened(job.laboratory.address.replace("\n", ", "), 120))
    ],
    pad(left: 4mm)[
      #if sample.report_number != "" [Report #shortened(sample.report_number, 24) \ ]
      Revision #sample.revision
      #if sample.is_draft { text(weight: "bold", fill: red.darken(20%), " DRAFT") }
    ],
  )
  v(-4pt)
  line(length: 100%, stroke: 0.8pt + ink)
}

#let page-foot(sample) = context {
  set text(size: 7pt, fill: faint)
  if sample.simulated {
    text(weight: "bold", fill: red.darken(20%))[SIMULATED: no soil was tested. These results are not measurements.]
    linebreak()
  }
  shortened(sample.sample, 80)
  h(1fr)
  [Page #counter(page).display() of #counter(page).final().first()]
}

#let pairs(items) = grid(
  columns: (auto, 1fr, auto, 1fr),
  column-gutter: 3mm,
  row-gutter: 5pt,
  ..items.map(((name, value)) => (text(fill: faint, name), strong(wrapped(value)))).flatten(),
)

#let plain-table(grid) = table(
  columns: (1fr, ..(auto,) * (grid.headings.len() - 1)),
  align: (x, y) => if x < grid.text_columns { left } else { right },
  table.header(..grid.headings.map(words => text(fill: faint, words))),
  ..grid.rows.flatten().map(words => wrapped(words, longest: 20)),
)

#let specimens(one) = {
  let count = one.specimens.len()
  set text(size: if count > 4 { 6.5pt } else { 8pt })
  let cell(words) = wrapped(words, longest: if count > 4 { 11 } else { 16 })
  table(
    columns: (auto, ..(1fr,) * count),
    align: (x, y) => if x == 0 { left } else { right },
    table.header([*Specimen*], ..one.specimens.map(name => strong(cell(shortened(name, 48))))),
    ..for block in one.blocks {
      (
        table.header(level: 2, table.cell(colspan: count + 1, fill: rgb("#eef1f5"), strong(block.title))),
        ..for row in block.rows { (row.first(), ..row.slice(1).map(cell)) },
      )
    },
  )
}

#let pictures(items, across, height) = grid(
  columns: (1fr,) * across,
  gutter: 3mm,
  ..items.map(one => block(breakable: false, align(center)[
    #image(one.file, width: 100%, height: height, fit: "contain")
    #v(-6pt)
    #text(size: 7.5pt, fill: faint, shortened(one.caption, 120))
  ])),
)

#for sample in job.samples {
  let stamp = rotate(-40deg, text(110pt, weight: "bold", fill: rgb("#00000010"), "DRAFT"))
  set page(
    paper: job.paper,
    margin: (x: 16mm, top: 28mm, bottom: 20mm),
    header: page-head(sample),
    footer: page-foot(sample),
    foreground: if sample.is_draft { stamp },
  )

  text(fill: faint)[Test certificate]
  v(-5pt)
  text(size: 13pt, weight: "bold", fill: ink, sample.title)
  parbreak()
  pairs(sample.identity)

  for summary in sample.summaries {
    heading(summary.title)
    pairs(summary.results)
    for grid in summary.grids { plain-table(grid) }
    text(fill: faint, wrapped(summary.notes.join(" ", default: "")))
  }

  heading[Specimens]
  if sample.tables.map(one => one.specimens.len()) == (1,) {
    // A lone specimen's column leaves room for the first plots beside it.
    let count = calc.min(3, sample.plots.len())
    let beside = pictures(sample.plots.slice(0, count), 1, 46mm)
    grid(columns: (4fr, 3fr), gutter: 4mm, specimens(sample.tables.first()), beside)
    pictures(sample.plots.slice(count), 2, 50mm)
  } else {
    for one in sample.tables { specimens(one) }
    v(3mm)
    pictures(sample.plots, 2, 50mm)
  }
  if sample.photos.len() > 0 { pictures(sample.photos, 4, 42mm) }

  heading[Deviations]
  if sample.deviations.len() > 0 { list(..sample.deviations.map(wrapped)) } else [None was recorded.]
  if sample.amendments.len() > 0 {
    heading[Amendments]
    list(..sample.amendments.map(wrapped))
  }

  heading[Notes]
  // Sticky, so that the signatures never stand alone on a page.
  block(sticky: true, text(size: 7pt, list(
    ..sample.notes.map(wrapped),
    [These results concern only the specimens that were tested. Compression is positive.],
    ..if job.laboratory.accreditation != "" { (wrapped(job.laboratory.accreditation),) },
  )))

  block(breakable: false, above: 5mm)[
    #table(
      columns: (1fr,) * 3,
      stroke: rule,
      inset: 6pt,
      ..sample.signatures.map(((role, name)) => [#text(fill: faint, role) \ #wrapped(name) #v(7mm)]),
    )
    #text(size: 7pt, fill: faint)[Printed #job.printed. #h(1fr) End of this certificate.]
  ]
}
