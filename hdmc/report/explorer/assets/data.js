// Reads what packing.py wrote, and shows its numbers with the digits that were kept.

const DIGITS = 3;
const EXPONENT_BIAS = 310;
const MANTISSA_BITS = 10;
export const SMALLEST = 1e-300;

function readIntegers(bytes, [start, length, width]) {
  const integers = new Uint32Array(length);
  for (let plane = 0; plane < width; plane++) {
    const offset = start + plane * length;
    for (let i = 0; i < length; i++) integers[i] |= bytes[offset + i] << (8 * plane);
  }
  return integers;
}

/** Replace each pointer below `node` with the array that it points to. */
function attachArrays(node, bytes) {
  for (const key of Array.isArray(node) ? node.keys() : Object.keys(node)) {
    const child = node[key];
    if (child?.planes) node[key] = readIntegers(bytes, child.planes);
    else if (child && typeof child === "object") attachArrays(child, bytes);
  }
  return node;
}

export async function unpack(base64) {
  const binary = atob(base64);
  const packed = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) packed[i] = binary.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("gzip"));
  const buffer = await new Response(stream).arrayBuffer();
  const length = new DataView(buffer).getUint32(0, true);
  const content = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  return attachArrays(content, new Uint8Array(buffer, 4 + length));
}

/** The inverse of `significant_digits`, for one number. */
export function decode(code) {
  if (code === 1) return NaN;
  const mantissa = (code >> 1) % 2 ** MANTISSA_BITS;
  const exponent = (code >> (1 + MANTISSA_BITS)) - EXPONENT_BIAS;
  return (code & 1 ? -mantissa : mantissa) * 10 ** exponent;
}

/** The inverse of `decimal_steps`, for one row. */
export function decodeRow({ exponent, lowest, steps }, row) {
  const width = steps.length / lowest.length;
  const own = steps.subarray(row * width, (row + 1) * width);
  return Array.from(own, (step) => (lowest[row] + step) * 10 ** exponent[row]);
}

export const withMinus = (text) => text.replaceAll("-", "−");
export const whole = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const indices = (length) => Array.from({ length }, (_, i) => i);

/** As a spreadsheet reads it. A number that the page does not hold is empty. */
export function plainNumber(value) {
  if (Number.isNaN(value)) return "";
  if (value === 0) return "0";
  return Math.abs(value) < 1e-3 ? value.toExponential(DIGITS - 1) : value.toPrecision(DIGITS);
}

export const showNumber = (value) => withMinus(plainNumber(value)) || "–";
export const showProbability = (p) => (p === 0 ? `< ${withMinus(`${SMALLEST}`)}` : showNumber(p));

/** Show a multiple of 10^exponent with no more digits than it has. */
export function showStepped(value, exponent) {
  const mostDecimals = 12;
  if (exponent <= 0 && exponent >= -mostDecimals) return withMinus(value.toFixed(-exponent));
  const steps = Math.abs(Math.round(value / 10 ** exponent));
  return withMinus(value.toExponential(`${steps}`.length - 1));
}
