#let bills = json(bytes(sys.inputs.bills))
#let (blue, grey, line-grey) = (rgb("#1f5f99"), rgb("#55606e"), rgb("#dde2e8"))

#set document(title: bills.first().party + ": " + bills.first().title)
#set text(font: ("Noto Sans", "DejaVu Sans", "Libertinus Serif"), size: 9.5pt, fill: rgb("#1b2430"), lang: "en")
#set par(spacing: 7pt, leading: 5pt)
#set page(paper: "a4", margin: (x: 18mm, top: 15mm, bottom: 18mm), footer: context text(8pt, fill: grey)[
  #bills.first().party #h(1fr) Page #counter(page).display() of #counter(page).final().first()
])

// A word with no place to break, such as a pasted address, would run off the page.
#show regex("[!-~]{40,}"): word => word.text.clusters().join(sym.zws)

#let pairs(rows) = grid(
  columns: (34mm, 1fr),
  row-gutter: 7pt,
  ..rows.map(((label, value)) => (text(fill: grey, label), value)).flatten(),
)

#let section((title, headings, rows, notes)) = block(breakable: false, above: 14pt, {
  let cells = rows.map(((label, figures, total)) => {
    let row = (label, ..figures)
    if total { (table.hline(stroke: 0.7pt), ..row.map(strong)) } else { row }
  })
  table(
    columns: (1fr, ..headings.map(_ => 35mm)),
    align: (left, ..headings.map(_ => right)),
    inset: (x: 5pt, y: 4.5pt),
    stroke: (x: none, top: none, bottom: 0.4pt + line-grey),
    fill: (_, y) => if y == 0 { rgb("#eef2f7") },
    ..(title, ..headings).map(strong),
    ..cells.flatten(),
  )
  for note in notes { par(text(8.5pt, fill: grey, note)) }
})

#for bill in bills [
  #pagebreak(weak: true)
  #text(8.5pt, fill: grey, tracking: 0.4pt, upper(bill.site))

  #text(16pt, weight: "bold", bill.party)

  #text(10.5pt, bill.title)
  #line(length: 100%, stroke: 1.2pt + blue)

  #if bill.notice != "" {
    block(width: 100%, fill: rgb("#fff4e0"), stroke: (left: 3pt + rgb("#d9741a")), inset: 8pt, strong(bill.notice))
  }

  #block(width: 100%, fill: rgb("#f3f7fb"), inset: 11pt, radius: 3pt, {
    par(text(10.5pt, bill.headline))
    if bill.amount_rs != "" {
      block(above: 10pt, below: 10pt, text(21pt, weight: "bold", fill: blue, "Rs " + bill.amount_rs))
      par(bill.amount_in_words)
    }
    block(above: 12pt, pairs(bill.terms))
  })

  #for each in bill.sections { section(each) }

  #block(above: 16pt, pairs(bill.closing))
]
