// One center's copy. Every string from pdf.py is placed as text, and never evaluated.
#let copy = json(bytes(sys.inputs.content))
#let (ink, soft, rule, wash) = (rgb("#1d2630"), rgb("#55616e"), rgb("#dfe4e9"), rgb("#f3f5f8"))
#let flags = (
  worse: (sign: "▲", colour: rgb("#d55e00"), wash: rgb("#fdeee3")),
  better: (sign: "■", colour: rgb("#0072b2"), wash: rgb("#e3f1fa")),
)
#let aside(words) = text(7.5pt, soft, weight: "regular", words)
#let mark(flag) = if flag in flags { text(flags.at(flag).colour, flags.at(flag).sign + "\u{a0}") }

#set document(title: copy.title + ": " + copy.report)
#set text(font: "DejaVu Sans", size: 9pt, fill: ink, lang: "en", ligatures: false)
#set par(leading: 0.6em, spacing: 0.95em)
#set page(
  paper: "a4",
  margin: (x: 17mm, top: 21mm, bottom: 21mm),
  header: context if here().page() > 1 {
    let (report, title) = copy.running
    aside(grid(columns: (1fr, auto), column-gutter: 12pt, align: bottom, report, text(ink, strong(title))))
  },
  footer: context {
    let number = [Page #here().page() of #counter(page).final().first()]
    aside(grid(columns: (1fr, auto), column-gutter: 18pt, copy.footer, number))
  },
)
#show heading.where(level: 1): set text(20pt)
#show heading.where(level: 1): set block(above: 9pt, below: 12pt)
#show heading.where(level: 2): set text(12pt)
#show heading.where(level: 2): set block(above: 20pt, below: 9pt)
#show heading.where(level: 3): set text(9.5pt)
#show heading.where(level: 3): set block(above: 13pt, below: 7pt)

#let paragraph(item) = {
  let words = if item.opening == "" { item.text } else [#strong(item.opening) #item.text]
  if item.style == "heading" {
    heading(level: 3, words)
  } else if item.style == "callout" {
    block(width: 100%, fill: wash, inset: 8pt, radius: 3pt, breakable: false, words)
  } else if item.style == "lead" {
    par(text(10.5pt, words))
  } else if item.style == "aside" {
    par(aside(words))
  } else {
    par(words)
  }
}

#let cell(value) = if type(value) == str {
  value
} else if value.flag in flags {
  table.cell(fill: flags.at(value.flag).wash, mark(value.flag) + strong(value.text))
} else {
  value.text
}

#let table-of(item) = {
  let count = item.header.len()
  // A heading among the rows is a header too, so that it never ends a page and is repeated on the next.
  let cells(row) = if row.len() == 1 and count > 1 {
    let words = if type(row.first()) == str { row.first() } else { row.first().text }
    table.header(level: 2, table.cell(colspan: count, align: left, inset: (top: 7pt), strong(words)))
  } else {
    row.map(cell)
  }
  if item.folded { heading(level: 3, item.label) }
  set text(8pt)
  let share = calc.clamp(item.widths.sum() / 64, 0.6, 1)
  block(width: share * 100%, breakable: item.rows.len() > 8, table(
    columns: item.widths.map(width => width * 1fr),
    align: item.numeric.map(numeric => if numeric { right } else { left }),
    inset: (x: 5pt, y: 3.6pt),
    stroke: (_, y) => (bottom: if y == 0 { 0.7pt + soft } else { 0.4pt + rule }),
    table.header(..item.header.map(name => table.cell(align(bottom, text(soft, strong(name)))))),
    ..item.rows.map(cells).flatten(),
  ))
}

#let card(item) = {
  let colour = if item.flag in flags { flags.at(item.flag).colour } else { soft }
  let amount(it) = [#text(14pt, strong(it.figure)) \ #aside(it.words)]
  block(width: 100%, inset: (x: 11pt, y: 9pt), stroke: (left: 3pt + colour, rest: 0.5pt + rule), breakable: false, {
    par[#text(10pt, mark(item.flag) + strong(item.title)) #h(4pt) #aside(item.aside)]
    for line in item.lines { par(line) }
    if item.amounts.len() > 0 {
      grid(columns: (1fr,) * calc.min(item.amounts.len(), 4), gutter: 10pt, ..item.amounts.map(amount))
    }
  })
}

#let card-list(item) = {
  if item.heading != "" { heading(level: 3, item.heading) }
  item.cards.map(card).join()
}

#let picture(item) = block(above: 12pt, breakable: false, {
  set block(spacing: 4pt)
  block(strong(item.title))
  image(bytes(item.svg), format: "svg", width: 100%, alt: item.title)
  if item.remark != "" { block(aside(item.remark)) }
})

#let in-pairs(contents) = if contents.len() == 1 {
  contents.first()
} else {
  for pair in contents.chunks(2) { block(above: 12pt, grid(columns: (1fr, 1fr), column-gutter: 14pt, ..pair)) }
}

#let blocks(items) = for item in items {
  if item.kind == "Paragraph" {
    paragraph(item)
  } else if item.kind == "Items" {
    if item.numbered { enum(..item.texts) } else { list(..item.texts) }
  } else if item.kind == "Grid" {
    table-of(item)
  } else if item.kind == "Cards" {
    in-pairs(item.lists.map(card-list))
  } else if item.kind == "Pictures" {
    in-pairs(item.pictures.map(picture))
  }
}

#text(9.5pt, soft, strong(copy.report))
#heading(level: 1, copy.title)
#block(above: 0pt, below: 12pt, line(length: 100%, stroke: 1.2pt + ink))
#blocks(copy.opening)
#for section in copy.sections {
  if section.heading != "" { heading(level: 2, section.heading) }
  blocks(section.blocks)
}
