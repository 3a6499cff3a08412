// The page shows what its address says. Every control changes the address, and `render` follows it.

import {
  abandon, ask, byId, calledBy, element, formatScore, labelText, queryString, sentence, store, vertexText,
} from "./common.js";
import { draw } from "./drawing.js";
import { focusedRow, rememberPlace, restorePlace, selectedRow } from "./place.js";
import { setUpSearch } from "./search.js";

const FIRST_K = 20;
const MAX_K = 1000;
const DRAWN_MEETINGS = 9;
const PLAIN = "Plain scores are SimRank itself, which favours vertices with few links.";
const SCORING_HELP = {
  normalized: "Normalized scores run from 0 to 1, and unlike plain ones do not favour vertices with few links.",
  plain: `${PLAIN} Normalized scores do not.`,
  onlyPlain: `${PLAIN} For normalized scores, run “oocsimrank index --normalize” on this store.`,
};

let info = {};
let shownRanking = null; // the question that the list answers

const sides = () => Object.keys(info.sides ?? {});
const hasNorms = () => Boolean(info.index?.normalize);

/** What the address says. `normalize` is null until the user has chosen. */
function state() {
  const address = new URLSearchParams(location.search);
  return {
    side: info.sides && (address.get("side") ?? sides()[0]),
    source: address.get("source"),
    target: address.get("target"),
    normalize: address.get("normalize"),
    exclude_linked: address.get("exclude_linked") === "true" || null,
    k: address.get("k"),
  };
}

const addressWith = (changes) => `?${queryString({ ...state(), ...changes })}`;
const startingAt = (source, side = state().side) => ({ side, source, target: null, k: null });

/** A small change, such as another pair to explain, replaces the history's entry instead of adding one. */
function go(address, { small = false } = {}) {
  if (small) {
    history.replaceState(history.state, "", address);
  } else {
    rememberPlace();
    history.pushState(null, "", address);
  }
  return render();
}

/** It names the side if that is given. */
function linkTo(label, side) {
  const text = side == null ? [labelText(String(label), state().side)] : vertexText(String(label), side);
  return element("a", { href: addressWith(startingAt(label, side ?? undefined)) }, ...text);
}

function showNotes(id, answer) {
  byId(id).replaceChildren(...(answer.notes ?? []).map((note) => element("p", {}, sentence(note))));
  byId(id).classList.toggle("failed", Boolean(answer.failed));
}

/** Whether the list now answers this address, and not a later one. The explanation follows by itself. */
async function render() {
  const { target, ...question } = state();
  question.normalize = hasNorms() && question.normalize !== "false";
  showTitle(question);
  showControls(question);
  if (queryString(question) !== shownRanking && !(await showRanking(question))) return false;
  showWhy(question, target ?? byId("results").firstChild?.dataset.target);
  return true;
}

function showTitle({ side, source }) {
  document.title = source === null ? "oocsimrank" : `${calledBy(source, side)} · oocsimrank`;
}

function showControls({ side, normalize, exclude_linked }) {
  for (const radio of byId("sides").querySelectorAll("input")) radio.checked = radio.value === side;
  byId(normalize ? "normalized" : "plain").checked = true;
  byId("normalized").disabled = !hasNorms();
  byId("scoring-help").textContent = SCORING_HELP[normalize ? "normalized" : hasNorms() ? "plain" : "onlyPlain"];
  byId("exclude-linked").checked = Boolean(exclude_linked);
}

/** Whether the list now answers this question. If not, a later one has taken its place. */
async function showRanking(question) {
  const { source, side } = question;
  discardRanking();
  const fillBox = () => {
    if (document.activeElement !== byId("search")) byId("search").value = calledBy(source ?? "", side);
  };
  fillBox();
  const list = await (source === null ? starts(side) : ranking(question));
  if (!list) return false;

  fillBox(); // the answer may have brought the source's name
  showTitle(question);
  byId("ranking-title").replaceChildren(...list.title);
  byId("results").replaceChildren(...list.rows);
  byId("results").classList.toggle("starts", !list.isRanking);
  const count = list.rows.length;
  byId("more").hidden = !list.isRanking || count < (question.k ?? FIRST_K) || count >= MAX_K;
  showNotes("ranking-notes", list.answer);
  ["why-title", "why-notes", "drawing"].forEach((id) => byId(id).replaceChildren());
  setWaiting(false);
  shownRanking = list.answer.failed ? null : queryString(question);
  return true;
}

/** Its rows belong to another question, so none may be chosen while the new ones are on their way. */
function discardRanking() {
  shownRanking = null;
  ["topk", "explain", "vertices", "near"].forEach(abandon);
  setWaiting(true);
}

function setWaiting(waiting) {
  byId("ranking").ariaBusy = byId("why").ariaBusy = waiting;
  document.querySelector("main").inert = waiting;
}

const linkRow = (label, side) => element("li", {}, linkTo(label, side));

async function starts(side) {
  const answer = await ask("vertices", { side, k: FIRST_K });
  const title = [`Search, or start from one of these${side == null ? "" : ` on the ${side} side`}`];
  return answer && { answer, title, rows: answer.results.map((label) => linkRow(label)) };
}

async function ranking(question) {
  const { source, side } = question;
  const answer = await ask("topk", question);
  if (!answer) return null;
  if (answer.suggestions) return notFound(source, side, answer.suggestions);
  const rows = answer.results.map(({ target, score }) => resultRow(String(target), score, answer.results[0].score));
  return { answer, title: ["Most similar to ", ...vertexText(source, side)], rows, isRanking: true };
}

async function notFound(source, side, suggestions) {
  const found = await ask("search", { text: source, side, k: FIRST_K }, "near");
  if (!found) return null;
  const near = [...found.results.map((label) => ({ label, side })), ...suggestions];
  const distinct = new Map(near.map((vertex) => [`${vertex.side ?? ""}\n${vertex.label}`, vertex]));
  const rows = [...distinct.values()].map((vertex) => linkRow(vertex.label, vertex.side));
  const notes = [rows.length ? "did you mean one of these?" : "nothing matches", ...(found.notes ?? [])];
  return { answer: { notes, failed: true }, title: ["There is no ", ...vertexText(source, side ?? "vertex")], rows };
}

function resultRow(target, score, best) {
  const bar = element("span", { className: "bar" }, element("span"));
  bar.firstChild.style.width = `${(100 * score) / best}%`;
  const why = element("button", { type: "button", ariaLabel: `Why ${calledBy(target, state().side)}` }, "why");
  const row = element("li", {}, linkTo(target), bar, element("data", { value: score }, formatScore(score)), why);
  row.dataset.target = target;
  return row;
}

async function showWhy({ side, source, normalize }, target) {
  for (const row of byId("results").children) row.ariaCurrent = target != null && row.dataset.target === target;
  Object.assign(byId("why"), { hidden: target == null || byId("results").matches(".starts"), ariaBusy: true });
  if (byId("why").hidden) return;
  const answer = await ask("explain", { side, source, target, normalize, k: DRAWN_MEETINGS });
  if (!answer) return;
  const link = (meeting) => linkTo(meeting.vertex, meeting.side);
  // The list's score comes from another query, and its third digit may differ.
  const score = answer.score ? `about ${answer.score.toPrecision(2)}` : "0";
  byId("why-title").textContent = answer.failed ? "Why they are alike" : `Why they score ${score}`;
  byId("drawing").replaceChildren(...(answer.results.length ? draw(side, source, target, answer, link) : []));
  showNotes("why-notes", answer);
  byId("why").ariaBusy = false;
}

async function showFacts() {
  const answer = await ask("info");
  if (!answer || answer.failed) return;
  const earlierSides = JSON.stringify(sides());
  info = answer;
  if (JSON.stringify(sides()) !== earlierSides) showSides();
  const count = (number, name) => `${number.toLocaleString("en")} ${name}`;
  const facts = [count(info.vertices, "vertices"), count(info.edges, info.weighted ? "weighted edges" : "edges")];
  facts.push(...(info.index ? [`decay ${info.index.decay}`, `error ${info.index.error}`] : ["no index"]));
  byId("facts").textContent = facts.join(" · ");
  byId("unlinked").hidden = Boolean(info.sides); // vertices of one side are never linked
}

function showSides() {
  const choices = sides().map((side) =>
    element("label", {}, element("input", { type: "radio", name: "side", value: side }), element("span", {}, side)),
  );
  byId("sides").replaceChildren(...choices);
  byId("sides").hidden = !choices.length;
}

async function followStore() {
  rememberPlace();
  discardRanking();
  await showFacts();
  await comeBack();
}

async function comeBack() {
  if (await render()) restorePlace();
}

const select = (row) => go(addressWith({ target: row.dataset.target }), { small: true });

/** The list is made anew, so the focus is put back in it for the arrow keys. */
async function moveOn(address) {
  if (!(await go(address))) return;
  if (document.activeElement === document.body) selectedRow()?.firstChild.focus({ preventScroll: true });
  scrollTo(0, 0);
}

async function showMore() {
  rememberPlace();
  const k = Math.min(MAX_K, 2 * (state().k ?? FIRST_K));
  if (await go(addressWith({ k }), { small: true })) restorePlace();
}

function onClick(event) {
  const link = event.target.closest("a");
  const row = event.target.closest("[data-target]");
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) {
    event.preventDefault();
    link.focus(); // Safari does not
    moveOn(link.href);
  } else if (row && !link) {
    row.firstChild.focus({ preventScroll: true });
    select(row);
    byId("why").scrollIntoView({ block: "nearest" });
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
  const current = focusedRow() ?? selectedRow();
  if (!current || shownRanking === null) return;
  if (event.key === "Enter" && event.target === document.body) current.firstChild.click();
  if (!neighbour || event.target.type === "radio") return;
  event.preventDefault();
  const row = current[neighbour] ?? current;
  row.firstChild.focus();
  select(row);
}

setUpSearch(
  () => state().side,
  (label) => {
    byId("search").value = calledBy(label, state().side);
    byId("search").blur();
    moveOn(addressWith(startingAt(label)));
  },
);
const onChange = (id, changes) => byId(id).addEventListener("change", (event) => go(addressWith(changes(event.target))));
onChange("sides", (radio) => startingAt(null, radio.value));
onChange("scoring", (radio) => ({ normalize: radio.id === "normalized", target: null }));
onChange("exclude-linked", (box) => ({ exclude_linked: box.checked || null, target: null }));
byId("more").addEventListener("click", showMore);
document.querySelector("main").addEventListener("click", onClick);
addEventListener("keydown", onKey);
addEventListener("popstate", comeBack);
store.addEventListener("change", followStore);
addEventListener("focus", showFacts); // the index may have been replaced from another window

await showFacts();
if (state().source === null) byId("search").focus();
await render();
