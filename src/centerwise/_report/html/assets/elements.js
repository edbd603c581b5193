"use strict";
// What every part uses. Users' text only ever enters the page as text nodes and attribute values.

const DATA = JSON.parse(document.getElementById("data").textContent);
// By first letter: not assessed, as expected, better and worse.
const FLAGS = DATA.flags;
const INK = "#1d2630";
const known = Number.isFinite;
const isFlagged = (code) => code === "w" || code === "b";
const linkTo = (j) => "#center=" + encodeURIComponent(DATA.centers[j]);
const count = (x) => x.toLocaleString("en-US");
const shortened = (text, longest) => (text.length > longest ? text.slice(0, longest - 1) + "…" : text);

function fill(node, attributes, children = []) {
  for (const [name, value] of Object.entries(attributes)) if (value !== undefined) node.setAttribute(name, value);
  for (const child of children.flat(3)) if (child) node.append(child);
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const flagClass = (word) => word.replace(" ", "-");

function flagMark(word) {
  return isFlagged(word[0]) && html("span", { class: `mark ${word}`, "aria-hidden": "true" }, FLAGS[word[0]].sign + " ");
}

// The reverse of numbers.py.
function numbers(stored) {
  if (Array.isArray(stored)) return stored.map((x) => (x === null ? NaN : Number(x)));
  let place = 0;
  return stored.steps.map((step) => (place += step) / 10 ** stored.decimals);
}
