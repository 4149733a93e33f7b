// Two ways to draw one picture: on a canvas, and as SVG. Both have `path`, `squares` and `text`.

import { indices } from "./data.js";

export const INK = "#1c2733";
export const FONT_SIZE = 12;
const FONT = "Arial, Helvetica, sans-serif";
// The corners of one sector, at a radius of about 1, and the number of sectors
const SHAPES = {
  "^": { sectors: 3, xs: [0], ys: [-1.3] },
  v: { sectors: 3, xs: [0], ys: [1.3] },
  s: { sectors: 4, xs: [0.9], ys: [-0.9] },
  D: { sectors: 4, xs: [0], ys: [-1.25] },
  P: { sectors: 4, xs: [-0.35, 0.35, 0.35], ys: [-1.1, -1.1, -0.35] },
  X: { sectors: 4, xs: [0, 0.55, 1.05], ys: [-0.5, -1.05, -0.55] },
  "*": { sectors: 5, xs: [0, 0.33], ys: [-1.35, -0.45] },
  "-": { sectors: 2, xs: [-1.4, 1.4], ys: [-0.2, -0.2] },
};
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${FONT_SIZE}px ${FONT}`;

export const widthOf = (text) => ruler.measureText(text).width;
export const through = (corners) =>
  `M${corners.map((corner) => corner.map((n) => n.toFixed(1))).join("L")}`;

function outline(shape, [x, y], radius) {
  if (shape === "o") {
    const half = (side) => `a${radius},${radius} 0 1 0 ${2 * side * radius},0`;
    return `${through([[x - radius, y]])}${half(1)}${half(-1)}Z`;
  }
  const { sectors, xs, ys } = SHAPES[shape];
  const corners = indices(sectors).flatMap((sector) => {
    const angle = (2 * Math.PI * sector) / sectors;
    const [cos, sin] = [radius * Math.cos(angle), radius * Math.sin(angle)];
    return xs.map((_, i) => [x + xs[i] * cos - ys[i] * sin, y + xs[i] * sin + ys[i] * cos]);
  });
  return `${through(corners)}Z`;
}

export function drawMark(pen, pixel, { shape = "s", colour, isHollow }, size) {
  pen.path(outline(shape, pixel, size / 2), isHollow ? { stroke: colour } : { fill: colour });
}

export function canvasPen(canvas, width, height) {
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return {
    path(d, { fill, stroke, width = 1 }) {
      Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: width });
      context[fill ? "fill" : "stroke"](new Path2D(d));
    },
    squares(pixels, size, colour) {
      context.fillStyle = colour;
      for (const [x, y] of pixels) context.fillRect(x - size / 2, y - size / 2, size, size);
    },
    text(text, x, y, { anchor = "start", isUpward, size = FONT_SIZE } = {}) {
      context.save();
      context.translate(x, y);
      if (isUpward) context.rotate(-Math.PI / 2);
      const textAlign = anchor === "middle" ? "center" : anchor;
      Object.assign(context, { font: `${size}px ${FONT}`, fillStyle: INK, textAlign });
      context.fillText(text, 0, size / 3);
      context.restore();
    },
  };
}

/** The picture is the pen's `node`. */
export function svgPen(left, top, width, height) {
  function create(tag, attributes) {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  }
  const viewBox = [left, top, width, height].join(" ");
  const node = create("svg", { width, height, viewBox, "font-family": FONT, fill: INK });
  return {
    node,
    path(d, { fill = "none", stroke = "none", width = 1 }) {
      node.append(create("path", { d, fill, stroke, "stroke-width": width }));
    },
    squares(pixels, size, colour) {
      const square = ([x, y]) =>
        `${through([[x - size / 2, y - size / 2]])}h${size}v${size}h${-size}Z`;
      this.path(pixels.map(square).join(""), { fill: colour });
    },
    text(text, x, y, { anchor = "start", isUpward, size = FONT_SIZE } = {}) {
      const transform = `translate(${x.toFixed(1)} ${y.toFixed(1)}) rotate(${isUpward ? -90 : 0})`;
      const attributes = { transform, y: size / 3, "text-anchor": anchor, "font-size": size };
      // XML cannot hold a control character.
      node.appendChild(create("text", attributes)).append(text.replace(/\p{Cc}/gu, " "));
    },
  };
}
