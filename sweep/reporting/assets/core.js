"use strict";
// Names come from users' files, so text reaches the page only as text nodes.

const COLOURS = ["#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"];
const INK = "#1c2430", GREY = "#8793a3";
const colourOf = (group) => COLOURS[group % COLOURS.length];
const byId = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child !== null) element.append(child);
  return element;
}
const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const fill = (id, ...children) => byId(id).replaceChildren(...children.flat(2).filter((child) => child !== null));

// Names that a note puts between backticks show as code.
const withCode = (text) => text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? html("code", {}, part) : part));

function choice(name, options, selected, onChange) {
  const items = options.map((option, index) => html("option", { value: index }, String(option)));
  const select = html("select", { name, onchange: () => onChange(select.selectedIndex) }, items);
  select.selectedIndex = selected;
  return html("label", {}, name, select);
}

function format(value) {
  if (value === null || value === undefined || Number.isNaN(value)) return "–";
  const size = Math.abs(value);
  if (size === Infinity) return value > 0 ? "∞" : "-∞";
  if (size !== 0 && size < 1e-4 * 0.9999) return value.toExponential(1);
  return size >= 1000 ? String(Math.round(value)) : String(Number(value.toPrecision(3)));
}

// JSON has neither NaN nor infinity; see packing.py.
const numberOf = (value) => (value === null || value === undefined ? NaN : Number(value));

function withUnits(name, label) {
  return label?.units && label.units !== "1" ? `${name} (${label.units})` : name;
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  return low < high ? [low, high] : [low - 0.5, high + 0.5];
}

function mean(values) {
  const defined = values.filter((value) => !Number.isNaN(value));
  return defined.reduce((sum, value) => sum + value, 0) / defined.length;
}

// Replaces every {packed} in the data by its numbers; see packing.py.
async function unpack(node) {
  if (node === null || typeof node !== "object") return node;
  if (typeof node.packed !== "string") {
    for (const key of Object.keys(node)) if (typeof node[key] === "object") node[key] = await unpack(node[key]);
    return node;
  }
  const text = atob(node.packed), deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4, bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++) for (let i = 0; i < count; i++) bytes[4 * i + plane] = planes[plane * count + i];
  return new Float32Array(bytes.buffer);
}
