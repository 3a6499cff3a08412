// Why a pair is alike: a path from each of the two vertices to each place where their walks meet.

import { element, formatScore, vertexText } from "./common.js";

// In pixels. ROW is the height of `.meeting` in the style sheet.
const ROW = 38;
const [WIDTH, START] = innerWidth < 480 ? [52, 12] : [92, 22];
const TOP = 14;
const THICKEST = 12;
const MAX_DOTS = 5;

/** The parts of the figure for an answer of `explain`. `linkTo(meeting)` gives a link to its vertex. */
export function draw(side, source, target, answer, linkTo) {
  const rows = answer.results.map((meeting) => ({
    ...meeting,
    kind: `steps-${Math.min(meeting.steps, 3)}`,
    name: linkTo(meeting),
    distance: meeting.steps === 1 ? "1 step" : `${meeting.steps} steps`,
  }));
  const others = answer.count - rows.length;
  if (others > 0) {
    const share = Math.max(0, rows.reduce((left, row) => left - row.share, answer.score));
    const name = element("span", {}, `${others.toLocaleString("en")} more`);
    rows.push({ share, steps: 0, kind: "others", name, distance: "" });
  }
  const meetings = rows.map((row) =>
    element(
      "li",
      { className: `meeting ${row.kind}` },
      row.name,
      element("small", {}, row.distance),
      element("data", { value: row.share, title: formatScore(row.share) }, percent(row.share / answer.score)),
    ),
  );
  const paths = () => drawPaths(rows, answer.score);
  const ends = [source, target].map((label) => element("strong", {}, ...vertexText(label, side)));
  return [
    element("div", { className: "ends" }, ...ends),
    element("div", { className: "walks" }, paths(), element("ol", {}, ...meetings), paths()),
    element(
      "figcaption",
      {},
      "Random walks from the two vertices follow links backwards. Each row is a place where they meet, " +
        "with its share of the score.",
    ),
  ];
}

const percent = (part) => (part < 0.001 ? "<0.1%" : `${(100 * part).toFixed(part < 0.0995 ? 1 : 0)}%`);

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** One vertex's paths. The style sheet mirrors them for the other. */
function drawPaths(rows, score) {
  const picture = shape("svg", { width: WIDTH, height: TOP + ROW * rows.length, "aria-hidden": true });
  rows.forEach((row, i) => {
    const y = TOP + ROW * (i + 0.5);
    const thickness = row.steps ? 1.5 + (THICKEST - 1.5) * Math.min(1, (3 * row.share) / score) : 1.5;
    const group = shape("g", { class: row.kind });
    const path = shape("path", { d: `M${START} 0Q${START} ${y} ${WIDTH} ${y}`, "stroke-width": thickness });
    group.append(path);
    const dots = Math.min(row.steps - 1, MAX_DOTS);
    for (let dot = 1; dot <= dots; dot++) {
      // A dot is a vertex on the way. They stand near the meeting, where the paths have parted.
      const { x, y } = path.getPointAtLength(path.getTotalLength() - (dot * (WIDTH - START)) / (dots + 2));
      group.append(shape("circle", { cx: x, cy: y, r: Math.max(3.5, thickness / 2 + 1) }));
    }
    picture.prepend(group);
  });
  return picture;
}
