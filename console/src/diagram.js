/** Drawing a directed graph in layers. */

/**
 * @typedef {{lines: string[], isMarked?: boolean}} Box
 * @typedef {{from: number, to: number, label?: string, isDashed?: boolean}} Arrow
 * @typedef {{x: number, y: number, width: number, height: number}} Place `x` is that of its middle.
 */

const [CHARACTER, LINE, GAP, MARGIN] = [7.3, 16, 24, 10];
const LONGEST_LINE = 44;

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 */
function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  element.append(...children);
  return element;
}

/** @param {string} line */
const cut = (line) => (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE - 1)}…` : line);

/**
 * Puts each box in a layer below the boxes that point at it. Dashed arrows, which close cycles, are ignored.
 * @param {number} count
 * @param {Arrow[]} arrows
 */
function layers(count, arrows) {
  const forward = arrows.filter((arrow) => !arrow.isDashed);
  /** @type {number[]} */
  const depths = [];
  /** @type {(box: number) => number} */
  const depthOf = (box) => {
    if (depths[box] === undefined) {
      depths[box] = -1;
      depths[box] =
        1 + Math.max(-1, ...forward.filter((arrow) => arrow.to === box).map((arrow) => depthOf(arrow.from)));
    }
    return depths[box];
  };
  const boxes = [...Array(count).keys()];
  boxes.forEach(depthOf);
  // A source sits just above its first reader, so that its arrows stay short.
  for (const box of boxes.filter((box) => depths[box] === 0)) {
    const readers = forward.filter((arrow) => arrow.from === box).map((arrow) => depths[arrow.to]);
    if (readers.length > 0) depths[box] = Math.max(0, Math.min(...readers) - 1);
  }
  return Array.from({ length: 1 + Math.max(-1, ...depths) }, (_, depth) =>
    boxes.filter((box) => depths[box] === depth),
  );
}

/**
 * @param {Box[]} boxes
 * @param {Arrow[]} arrows
 */
function layOut(boxes, arrows) {
  const places = boxes.map(({ lines }) => ({
    x: 0,
    y: 0,
    width: CHARACTER * Math.max(...lines.map((line) => cut(line).length)) + 16,
    height: LINE * lines.length + 8,
  }));
  const between = arrows.some((arrow) => arrow.label) ? 2.4 * GAP : GAP;
  let y = MARGIN;
  for (const layer of layers(boxes.length, arrows)) {
    /** @param {number} box */
    const pull = (box) => {
      const above = arrows.filter((arrow) => arrow.to === box).map((arrow) => places[arrow.from].x);
      return above.reduce((sum, x) => sum + x / above.length, 0);
    };
    let x = -layer.reduce((sum, box) => sum + places[box].width + GAP, -GAP) / 2;
    for (const box of layer.sort((left, right) => pull(left) - pull(right))) {
      Object.assign(places[box], { x: x + places[box].width / 2, y });
      x += places[box].width + GAP;
    }
    y += Math.max(0, ...layer.map((box) => places[box].height)) + between;
  }
  return { places, between };
}

/**
 * An arrow to the next layer goes straight down, and any other round the side.
 * @param {Place} from
 * @param {Place} to
 * @param {number} between
 * @returns {[path: string, x: number, y: number]} With its middle.
 */
function route(from, to, between) {
  const drop = to.y - from.y - from.height;
  if (drop > 0 && drop <= between + 3 * LINE) {
    const y = to.y - drop / 2;
    return [`M${from.x},${to.y - drop} L${to.x},${to.y}`, (from.x + to.x) / 2, y];
  }
  const side = drop > 0 ? -1 : 1;
  const [x1, x2] = [from, to].map((place) => place.x + (side * place.width) / 2);
  const [y1, y2] = [from.y + from.height / 2 + 4, to.y + to.height / 2 - 4];
  const bulge = side * (Math.max(side * x1, side * x2) + GAP * 2 + Math.min(Math.abs(drop) / 4, 3 * GAP));
  return [`M${x1},${y1} C${bulge},${y1} ${bulge},${y2} ${x2},${y2}`, (x1 + x2 + 6 * bulge) / 8, (y1 + y2) / 2];
}

/**
 * A label that would cover another moves up or down, unless the other says the same.
 * @param {{label?: string, way: [string, number, number]}[]} routes
 */
function labels(routes) {
  /** @type {{x: number, y: number, text: string}[]} */
  const placed = [];
  for (const {
    label = "",
    way: [, x, middle],
  } of routes) {
    const text = cut(label);
    const covered = (/** @type {number} */ y) =>
      placed.filter(
        (other) =>
          Math.abs(other.y - y) < LINE - 2 &&
          2 * Math.abs(other.x - x) < CHARACTER * (text.length + other.text.length + 2),
      );
    if (!text || covered(middle).some((other) => other.text === text)) continue;
    placed.push({ x, y: [middle, middle - LINE, middle + LINE].find((y) => covered(y).length === 0) ?? middle, text });
  }
  return placed;
}

/**
 * @param {Box[]} boxes
 * @param {Arrow[]} arrows
 */
export function diagram(boxes, arrows) {
  const { places, between } = layOut(boxes, arrows);
  const routes = arrows.map((arrow) => ({ ...arrow, way: route(places[arrow.from], places[arrow.to], between) }));
  const edges = [
    ...places.flatMap(({ x, width }) => [x - width / 2, x + width / 2]),
    ...routes.flatMap(({ way, label = "" }) =>
      [-1, 1].map((side) => way[1] + side * (4 + (CHARACTER * cut(label).length) / 2)),
    ),
  ];
  const left = Math.min(0, ...edges) - MARGIN;
  const width = Math.max(0, ...edges) + MARGIN - left;
  const height = Math.max(0, ...places.map((place) => place.y + place.height)) + MARGIN;
  const id = `head-${crypto.getRandomValues(new Uint32Array(1))}`;
  const head = { id, viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" };
  return shape(
    "svg",
    { class: "diagram", viewBox: `${left} 0 ${width} ${height}`, width, height },
    shape("marker", head, shape("path", { d: "M0,0 L8,4 L0,8 z" })),
    ...routes.map(({ way, isDashed }) =>
      shape("path", { d: way[0], class: isDashed ? "dashed" : "", "marker-end": `url(#${id})` }),
    ),
    ...labels(routes).map(({ x, y, text }) => shape("text", { x, y: y + 4, class: "remark" }, text)),
    ...boxes.map(({ lines, isMarked }, at) => {
      const { x, y, width, height } = places[at];
      return shape(
        "g",
        { class: isMarked ? "marked" : "" },
        shape("title", {}, lines.join("\n")),
        shape("rect", { x: x - width / 2, y, width, height, rx: 6 }),
        ...lines.map((line, number) =>
          shape("text", { x, y: y + LINE * (number + 1), class: number ? "remark" : "" }, cut(line)),
        ),
      );
    }),
  );
}
