// A scatter plot on a canvas, whose points can be named by pointer, touch or keyboard.

import { indices, withMinus } from "./data.js";
import { element, shortened } from "./elements.js";

export const INK = "#1c2733";
export const GREY = "#a9b3bd";
const AXIS = "#8793a0";
const FONT = "12px system-ui, sans-serif";
// In CSS pixels
const HEIGHT = 270;
const TOP = 10;
const RIGHT = 14;
const REACH = 16;
const CATEGORY_WIDTH = 15;
const TICK_SPACING = 60;
const LONGEST_LABEL = 24;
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

function stroke(pen, corners, colour, width = 1) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.beginPath();
  for (const [x, y] of corners) pen.lineTo(x, y);
  pen.stroke();
}

function writeUpward(pen, text, x, y, room) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(-Math.PI / 2);
  pen.fillText(text, 0, 0, room);
  pen.restore();
}

/**
 * Shows a scene: {label, x, y, points, layers, lines, chosen, describe}.
 *
 * A point is an index into the axes' values, and the arrow keys follow the order of `points`.
 * A layer is {points, colour, size, shape}, and a line is {corners, colour, width}.
 */
export class Plot {
  constructor(id, choose) {
    this.canvas = element("canvas", { id, tabindex: 0, role: "img" });
    this.ring = element("div", { class: "ring", hidden: "" });
    this.tip = element("div", { class: "tip", id: `${id}-tip`, "aria-live": "polite" });
    this.node = element("div", { class: "plot" }, this.canvas, this.ring, this.tip);
    this.hint = element(
      "p",
      { class: "soft", hidden: "" },
      "Scroll the plot sideways for the rest.",
    );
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
    this.canvas.setAttribute("aria-label", `${scene.label} The arrow keys name each point.`);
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
    const { node, tip } = this;
    if (x < node.scrollLeft || x > node.scrollLeft + this.room) node.scrollLeft = x - this.room / 2;
    const rightmost = node.scrollLeft + this.room - tip.offsetWidth;
    const left = Math.max(node.scrollLeft, Math.min(x - tip.offsetWidth / 2, rightmost));
    const above = y - REACH - tip.offsetHeight;
    Object.assign(tip.style, { left: `${left}px`, top: `${above < 0 ? y + REACH : above}px` });
  }

  draw() {
    this.room = this.node.clientWidth;
    if (!this.room) return;
    const pen = this.canvas.getContext("2d");
    this.drawAxes(pen);
    const { layers, lines = [], chosen } = this.scene;
    for (const { corners, colour, width } of lines) {
      stroke(
        pen,
        corners.map(([x, y]) => [this.toX(x), this.toY(y)]),
        colour,
        width,
      );
    }
    for (const layer of layers) this.drawLayer(pen, layer);
    this.pointAt(this.cursor);
    if (chosen === undefined) return;
    pen.beginPath();
    pen.arc(...this.pixelOf(chosen), 7, 0, 2 * Math.PI);
    pen.strokeStyle = INK;
    pen.lineWidth = 2;
    pen.stroke();
  }

  /** Marks without a shape are small squares, which are quick enough for every gene. */
  drawLayer(pen, { points, colour, size, shape }) {
    pen.fillStyle = colour;
    pen.font = `${size}px system-ui, sans-serif`;
    pen.textAlign = "center";
    const box = pen.measureText(shape ?? "");
    const drop = (box.actualBoundingBoxAscent - box.actualBoundingBoxDescent) / 2;
    for (const point of points) {
      const [x, y] = this.pixelOf(point);
      if (shape) pen.fillText(shape, x, y + drop);
      else pen.fillRect(x - size / 2, y - size / 2, size, size);
    }
  }

  /** Size the canvas to fit the labels, and set the scales. */
  drawAxes(pen) {
    const { x, y, points } = this.scene;
    const [xLimits, yLimits] = [limitsOf(x, points), limitsOf(y, points)];
    const [xTicks, yTicks] = [ticksOf(x, xLimits, 0.8 * this.room), ticksOf(y, yLimits, HEIGHT)];
    pen.font = FONT;
    const widest = (ticks) => Math.max(...ticks.map(([, text]) => pen.measureText(text).width));
    const left = Math.ceil(widest(yTicks)) + 30;
    const span = Math.max(this.room - left - RIGHT, CATEGORY_WIDTH * (x.categories?.length ?? 0));
    const isCrowded = widest(xTicks) + 6 > span / xTicks.length;
    const floor = TOP + HEIGHT;
    const width = left + span + RIGHT;
    const height = floor + 30 + (isCrowded ? Math.ceil(widest(xTicks)) : 12);
    this.toX = (value) => left + (span * (value - xLimits[0])) / (xLimits[1] - xLimits[0]);
    this.toY = (value) => floor - (HEIGHT * (value - yLimits[0])) / (yLimits[1] - yLimits[0]);

    this.hint.hidden = width <= this.room;
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    Object.assign(this.canvas.style, { width: `${width}px`, height: `${height}px` });
    pen.scale(devicePixelRatio, devicePixelRatio);
    const across = (at, from, to, colour) =>
      stroke(
        pen,
        [
          [from, at],
          [to, at],
        ],
        colour,
      );
    const down = (at, from, to, colour) =>
      stroke(
        pen,
        [
          [at, from],
          [at, to],
        ],
        colour,
      );
    across(floor, left, left + span, AXIS);
    down(left, TOP, floor, AXIS);
    if (x.zero) down(this.toX(0), TOP, floor, GREY);
    if (y.zero) across(this.toY(0), left, left + span, GREY);

    Object.assign(pen, { font: FONT, fillStyle: INK, textBaseline: "middle", textAlign: "right" });
    for (const [value, text] of yTicks) {
      across(this.toY(value), left - 4, left, AXIS);
      pen.fillText(text, left - 7, this.toY(value));
    }
    pen.textAlign = isCrowded ? "right" : "center";
    for (const [value, text] of xTicks) {
      down(this.toX(value), floor, floor + 4, AXIS);
      if (isCrowded) writeUpward(pen, text, this.toX(value), floor + 7);
      else pen.fillText(text, this.toX(value), floor + 14);
    }
    pen.textAlign = "center";
    pen.fillText(x.title, left + span / 2, height - 9, span);
    writeUpward(pen, y.title, 9, TOP + HEIGHT / 2, HEIGHT);
  }
}
