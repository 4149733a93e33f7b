// A scatter plot on a canvas, whose points can be named by pointer, touch or keyboard.
// The same picture can be saved as SVG.

import { indices, withMinus } from "./data.js";
import { button, element, shortened } from "./elements.js";
import { canvasPen, drawMark, FONT_SIZE, INK, svgPen, through, widthOf } from "./pens.js";
import { download } from "./saving.js";

export const GREY = "#a9b3bd";
const AXIS = "#8793a0";
// In CSS pixels
const HEIGHT = 270;
const TOP = 10;
const FLOOR = TOP + HEIGHT;
const RIGHT = 14;
const REACH = 16;
const LINE = 20;
const CATEGORY_WIDTH = 15;
const TICK_SPACING = 60;
const LONGEST_LABEL = 24;
const MOST_NAMED = 12;
const KEY_STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

/** An axis is {title, values}, with `categories` at 0, 1, … or with `zero` to include and rule it. */
function limitsOf(axis, points) {
  if (axis.categories) return [-0.5, axis.categories.length - 0.5];
  let low = axis.zero ? 0 : Infinity;
  let high = axis.zero ? 0 : -Infinity;
  for (const point of points) {
    low = Math.min(low, axis.values[point]);
    high = Math.max(high, axis.values[point]);
  }
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

/** Pairs of a position and its label. */
function ticksOf(axis, [low, high], pixels) {
  if (axis.categories) return axis.categories.map((name, i) => [i, shortened(name, LONGEST_LABEL)]);
  const rough = (high - low) / Math.max(3, pixels / TICK_SPACING);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => 1.2 * multiple * power >= rough);
  const first = Math.ceil(low / step);
  return indices(Math.floor(high / step) - first + 1).map((i) => {
    const value = Number(((first + i) * step).toPrecision(14));
    return [value, withMinus(`${value}`)];
  });
}

/** The size of font at which a text fits. */
const fitted = (text, room) => FONT_SIZE * Math.min(1, room / widthOf(text));

/** The layer that rings these points, and names them if they are few. */
export function rings(points, text, nameOf) {
  const names = points.length > MOST_NAMED ? [] : points.map(nameOf);
  return { points, text, names, colour: INK, shape: "o", size: 16, isHollow: true };
}

/**
 * Shows a scene: {title, file, x, y, points, layers, lines, key, describe}.
 *
 * A point is an index into the axes' values, and the arrow keys follow the order of `points`.
 * A layer is {points, colour, size, shape, isHollow, names}, and a line is {corners, colour, width}.
 * `key` has the entries of the legend, and `file` the parts of the saved picture's name.
 */
export class Plot {
  constructor(id, choose) {
    this.canvas = element("canvas", { id, tabindex: 0, role: "img" });
    this.ring = element("div", { class: "ring", hidden: "" });
    this.tip = element("div", { class: "tip", id: `${id}-tip`, "aria-live": "polite" });
    this.window = element("div", { class: "plot" }, this.canvas, this.ring, this.tip);
    this.hint = element("span", { class: "soft" }, " Scroll the plot sideways for the rest.");
    const save = button("Save as SVG", () => this.save(), { id: `${id}-save`, class: "save" });
    this.node = element("div", {}, this.window, save, this.hint);
    this.choose = choose;
    this.cursor = -1;
    const listen = (name, action) => this.canvas.addEventListener(name, action);
    listen("pointermove", (event) => this.pointAt(this.nearest(event)));
    listen("pointerleave", (event) => event.pointerType === "mouse" && this.pointAt(-1));
    listen("click", (event) => {
      this.pointAt(this.nearest(event));
      this.chooseCurrent();
    });
    listen("focus", () => this.pointAt(Math.max(0, this.cursor)));
    listen("blur", () => this.pointAt(-1));
    listen("keydown", (event) => this.press(event));
    new ResizeObserver(() => {
      if (this.scene && this.node.clientWidth !== this.room)
        requestAnimationFrame(() => this.draw());
    }).observe(this.node);
  }

  show(scene) {
    const isNew = scene.points !== this.scene?.points;
    this.scene = scene;
    const keys = `The arrow keys name each point${this.choose ? ", and Enter chooses it" : ""}.`;
    this.canvas.setAttribute("aria-label", `${scene.title}. ${keys}`);
    if (isNew) this.cursor = -1;
    this.draw();
  }

  press(event) {
    const last = this.scene.points.length - 1;
    if (event.key in KEY_STEPS) {
      this.pointAt(Math.max(0, Math.min(last, this.cursor + KEY_STEPS[event.key])));
    } else if (event.key === "Home") this.pointAt(0);
    else if (event.key === "End") this.pointAt(last);
    else if (event.key === "Escape") this.pointAt(-1);
    else if (event.key === "Enter" || event.key === " ") this.chooseCurrent();
    else return;
    event.preventDefault();
  }

  chooseCurrent() {
    if (this.cursor >= 0) this.choose?.(this.scene.points[this.cursor]);
  }

  pixelOf(point) {
    return [this.toX(this.scene.x.values[point]), this.toY(this.scene.y.values[point])];
  }

  nearest({ offsetX, offsetY }) {
    let best = -1;
    let least = REACH ** 2;
    this.scene.points.forEach((point, position) => {
      const [x, y] = this.pixelOf(point);
      const distance = (x - offsetX) ** 2 + (y - offsetY) ** 2;
      if (distance < least) [best, least] = [position, distance];
    });
    return best;
  }

  /** Ring and name the point at this position in `points`, or none for -1. */
  pointAt(position) {
    const point = this.scene.points[position];
    this.cursor = point === undefined ? -1 : position;
    this.ring.hidden = point === undefined;
    const text = point === undefined ? "" : this.scene.describe(point);
    if (text !== this.tip.textContent) this.tip.textContent = text;
    if (point === undefined) return;
    const [x, y] = this.pixelOf(point);
    Object.assign(this.ring.style, { left: `${x}px`, top: `${y}px` });
    const { window: node, tip } = this;
    if (x < node.scrollLeft || x > node.scrollLeft + this.room) node.scrollLeft = x - this.room / 2;
    const rightmost = node.scrollLeft + this.room - tip.offsetWidth;
    const left = Math.max(node.scrollLeft, Math.min(x - tip.offsetWidth / 2, rightmost));
    const above = y - REACH - tip.offsetHeight;
    Object.assign(tip.style, { left: `${left}px`, top: `${above < 0 ? y + REACH : above}px` });
  }

  draw() {
    this.room = this.node.clientWidth;
    if (!this.room) return;
    const { width, height } = this.layOut();
    this.hint.hidden = width <= this.room;
    this.paint(canvasPen(this.canvas, width, height));
    this.pointAt(this.cursor);
  }

  /** Save the picture as it is seen, with its title above and its legend below. */
  save() {
    const { title, key, file } = this.scene;
    const widths = key.map((entry) => widthOf(entry.text) + 2 * LINE);
    const width = Math.ceil(Math.max(this.frame.width, widthOf(title) + LINE, ...widths));
    let [x, y] = [0, this.frame.height + LINE / 2];
    const places = widths.map((room) => {
      if (x + room > width) [x, y] = [0, y + LINE];
      x += room;
      return [x - room + LINE / 2, y];
    });
    const pen = svgPen(0, -LINE, width, y + 2 * LINE);
    pen.path(`M0,${-LINE}H${width}V${y + LINE}H0Z`, { fill: "white" });
    pen.text(title, width / 2, -LINE / 3, { anchor: "middle" });
    this.paint(pen);
    for (const [i, entry] of key.entries()) {
      if (entry.colour) drawMark(pen, places[i], entry, 9);
      pen.text(entry.text, places[i][0] + LINE / 2, places[i][1]);
    }
    download(file, "svg", new XMLSerializer().serializeToString(pen.node));
  }

  /** Set the scales, and a frame that fits the labels. */
  layOut() {
    const { x, y, points } = this.scene;
    const [xLimits, yLimits] = [limitsOf(x, points), limitsOf(y, points)];
    const [xTicks, yTicks] = [ticksOf(x, xLimits, 0.8 * this.room), ticksOf(y, yLimits, HEIGHT)];
    const widest = (ticks) => Math.ceil(Math.max(0, ...ticks.map(([, text]) => widthOf(text))));
    const left = widest(yTicks) + 30;
    const span = Math.max(this.room - left - RIGHT, CATEGORY_WIDTH * (x.categories?.length ?? 0));
    const isCrowded = widest(xTicks) + 6 > span / xTicks.length;
    const height = FLOOR + 30 + (isCrowded ? widest(xTicks) : 12);
    this.toX = (value) => left + (span * (value - xLimits[0])) / (xLimits[1] - xLimits[0]);
    this.toY = (value) => FLOOR - (HEIGHT * (value - yLimits[0])) / (yLimits[1] - yLimits[0]);
    this.frame = { xTicks, yTicks, left, span, isCrowded, width: left + span + RIGHT, height };
    return this.frame;
  }

  paint(pen) {
    this.paintAxes(pen);
    for (const { corners, colour, width } of this.scene.lines ?? []) {
      const pixels = corners.map(([x, y]) => [this.toX(x), this.toY(y)]);
      pen.path(through(pixels), { stroke: colour, width });
    }
    for (const layer of this.scene.layers) {
      const pixels = layer.points.map((point) => this.pixelOf(point));
      // Marks without a shape are small squares, which are quick enough for every gene.
      if (layer.shape) for (const pixel of pixels) drawMark(pen, pixel, layer, layer.size);
      else pen.squares(pixels, layer.size, layer.colour);
      for (const [i, name] of (layer.names ?? []).entries()) {
        const [x, y] = pixels[i];
        const text = shortened(name, LONGEST_LABEL);
        const fits = x + 11 + widthOf(text) < this.frame.width;
        pen.text(text, x + (fits ? 11 : -11), y, { anchor: fits ? "start" : "end" });
      }
    }
  }

  paintAxes(pen) {
    const { x, y } = this.scene;
    const { xTicks, yTicks, left, span, isCrowded, height } = this.frame;
    const rule = (start, rest, stroke = AXIS) => pen.path(through([start]) + rest, { stroke });
    rule([left, TOP], `v${HEIGHT}h${span}`);
    if (x.zero) rule([this.toX(0), TOP], `v${HEIGHT}`, GREY);
    if (y.zero) rule([left, this.toY(0)], `h${span}`, GREY);
    for (const [value, text] of yTicks) {
      rule([left, this.toY(value)], "h-4");
      pen.text(text, left - 7, this.toY(value), { anchor: "end" });
    }
    for (const [value, text] of xTicks) {
      rule([this.toX(value), FLOOR], "v4");
      if (isCrowded) pen.text(text, this.toX(value), FLOOR + 7, { anchor: "end", isUpward: true });
      else pen.text(text, this.toX(value), FLOOR + 14, { anchor: "middle" });
    }
    const anchor = "middle";
    pen.text(x.title, left + span / 2, height - 9, { anchor, size: fitted(x.title, span) });
    pen.text(y.title, 9, TOP + HEIGHT / 2, {
      anchor,
      size: fitted(y.title, HEIGHT),
      isUpward: true,
    });
  }
}
