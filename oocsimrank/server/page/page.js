// The page shows what its address says. Every control changes the address, and `render` follows it.

import { abandon, ask, byId, element, formatScore, labelText, queryString } from "./common.js";
import { draw } from "./drawing.js";
import { setUpSearch } from "./search.js";

const FIRST_K = 20;
const MAX_K = 1000;
const DRAWN_MEETINGS = 9;

let info = {};
let shownRanking = null; // the question that the list answers

function state() {
  const address = new URLSearchParams(location.search);
  return {
    side: address.get("side") ?? Object.keys(info.sides ?? {})[0],
    source: address.get("source"),
    target: address.get("target"),
    normalize: address.get("normalize") === "true",
    exclude_linked: address.get("exclude_linked") === "true",
    k: address.get("k"),
  };
}

const addressWith = (changes) => `?${queryString({ ...state(), ...changes })}`;
const startingAt = (source, side = state().side) => ({ side, source, target: null, k: null });

/** A small change, such as another pair to explain, replaces the history's entry instead of adding one. */
function go(address, { small = false } = {}) {
  history[small ? "replaceState" : "pushState"](null, "", address);
  return render();
}

const linkTo = (label, side) => element("a", { href: addressWith(startingAt(label, side)) }, labelText(label));

function showNotes(id, answer) {
  const sentence = (note) => element("p", {}, note);
  byId(id).replaceChildren(...(answer.notes ?? []).map(sentence));
  byId(id).classList.toggle("failed", Boolean(answer.failed));
}

async function render() {
  const { target, ...question } = state();
  showControls(question);
  if (queryString(question) !== shownRanking && !(await showRanking(question))) return;
  // The selection may have moved while the list was on its way.
  await showWhy(question, state().target ?? byId("results").firstChild?.dataset.target);
}

function showControls({ side, source, normalize, exclude_linked }) {
  document.title = source === null ? "oocsimrank" : `${source} · oocsimrank`;
  for (const radio of byId("sides").querySelectorAll("input")) radio.checked = radio.value === side;
  byId(normalize ? "normalized" : "plain").checked = true;
  byId("exclude-linked").checked = exclude_linked;
}

/** Whether the list now answers this question. If not, a later one has taken its place. */
async function showRanking(question) {
  const { source, side } = question;
  const choosing = source === null;
  shownRanking = null;
  ["topk", "explain"].forEach(abandon);
  byId("search").value = source ?? "";
  byId("ranking").ariaBusy = true;
  const answer = await (choosing ? ask("vertices", { side, k: FIRST_K }) : ask("topk", question));
  if (!answer) return false;

  const best = answer.results[0]?.score;
  const rows = answer.results.map((result) =>
    choosing ? element("li", {}, linkTo(String(result))) : resultRow(String(result.target), result.score, best),
  );
  const title = choosing ? ["Search, or start from one of these"] : ["Most similar to ", labelText(source)];
  byId("ranking-title").replaceChildren(...title);
  byId("results").replaceChildren(...rows);
  byId("results").classList.toggle("starts", choosing);
  byId("more").hidden = choosing || rows.length < (question.k ?? FIRST_K) || rows.length >= MAX_K;
  showNotes("ranking-notes", answer);
  byId("ranking").ariaBusy = false;
  shownRanking = answer.failed ? null : queryString(question);
  return true;
}

function resultRow(target, score, best) {
  const bar = element("span", { className: "bar" }, element("span"));
  bar.firstChild.style.width = `${(100 * score) / best}%`;
  const why = element("button", { type: "button", ariaLabel: `Why ${target}` }, "why");
  const row = element("li", {}, linkTo(target), bar, element("data", { value: score }, formatScore(score)), why);
  row.dataset.target = target;
  return row;
}

async function showWhy({ side, source, normalize }, target) {
  for (const row of byId("results").children) row.ariaCurrent = target != null && row.dataset.target === target;
  if (source === null || target == null) {
    byId("why").hidden = true;
    return;
  }
  byId("why").ariaBusy = true;
  const answer = await ask("explain", { side, source, target, normalize, k: DRAWN_MEETINGS });
  if (!answer) return;
  const link = (meeting) => linkTo(String(meeting.vertex), meeting.side);
  // The list's score comes from another query, and its third digit may differ.
  const score = answer.score ? `about ${answer.score.toPrecision(2)}` : "0";
  byId("why-title").textContent = answer.failed ? "Why they are alike" : `Why they score ${score}`;
  byId("drawing").replaceChildren(...(answer.results.length ? draw(source, target, answer, link) : []));
  showNotes("why-notes", answer);
  Object.assign(byId("why"), { hidden: false, ariaBusy: false });
}

async function showFacts() {
  const answer = await ask("info");
  if (!answer || answer.failed) return;
  info = answer;
  const count = (number, name) => `${number.toLocaleString("en")} ${name}`;
  const facts = [count(info.vertices, "vertices"), count(info.edges, info.weighted ? "weighted edges" : "edges")];
  facts.push(...(info.index ? [`decay ${info.index.decay}`, `error ${info.index.error}`] : ["no index"]));
  byId("facts").textContent = facts.join(" · ");
  byId("unlinked").hidden = Boolean(info.sides); // vertices of one side are never linked
}

function showSides() {
  const choices = Object.keys(info.sides ?? {}).map((side) =>
    element("label", {}, element("input", { type: "radio", name: "side", value: side }), element("span", {}, side)),
  );
  byId("sides").replaceChildren(...choices);
  byId("sides").hidden = !choices.length;
}

const select = (row) => go(addressWith({ target: row.dataset.target }), { small: true });

/** The list is made anew, so the focus is put back in it for the arrow keys. */
async function moveOn(address) {
  await go(address);
  if (document.activeElement === document.body) byId("results").querySelector("a")?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function onClick(event) {
  const link = event.target.closest("a");
  const row = event.target.closest("[data-target]");
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) {
    event.preventDefault();
    moveOn(link.href);
  } else if (row && !link) {
    select(row).then(() => byId("why").scrollIntoView({ block: "nearest" }));
  }
}

function onKey(event) {
  if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "/" && event.target !== byId("search")) {
    event.preventDefault();
    byId("search").focus();
    byId("search").select();
  }
  const neighbour = { ArrowDown: "nextSibling", ArrowUp: "previousSibling" }[event.key];
  const current = byId("results").querySelector("[aria-current=true]");
  if (!neighbour || !current || event.target.type === "radio") return;
  event.preventDefault();
  const row = current[neighbour] ?? current;
  row.firstChild.focus();
  select(row);
}

setUpSearch(
  () => state().side,
  (label) => {
    byId("search").value = label;
    byId("search").blur();
    moveOn(addressWith(startingAt(label)));
  },
);
const onChange = (id, changes) => byId(id).addEventListener("change", (event) => go(addressWith(changes(event.target))));
onChange("sides", (radio) => startingAt(null, radio.value));
onChange("scoring", (radio) => ({ normalize: radio.id === "normalized", target: null }));
onChange("exclude-linked", (box) => ({ exclude_linked: box.checked, target: null }));
byId("more").addEventListener("click", () =>
  go(addressWith({ k: Math.min(MAX_K, 2 * (state().k ?? FIRST_K)) }), { small: true }),
);
document.querySelector("main").addEventListener("click", onClick);
addEventListener("keydown", onKey);
addEventListener("popstate", render);
addEventListener("focus", showFacts); // the index may have been replaced from another window

await showFacts();
showSides();
if (state().source === null) byId("search").focus();
await render();
