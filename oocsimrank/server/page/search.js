// The search box: it suggests labels as one types, and follows the ARIA pattern for a combobox.

import { abandon, ask, byId, calledBy, element, labelText, readable, sentence } from "./common.js";

const SUGGESTIONS = 10;
const box = byId("search");
const list = byId("suggestions");
const remarks = byId("search-notes");

/** Two texts with the same result are one name, typed in two ways. */
const plainly = (text) =>
  readable(text).normalize("NFKD").replace(/[\u0300-\u036f]/g, "").replace(/[\s_]+/g, " ").trim().toLowerCase();

/** The vertex whose label or name was typed, and never another that merely resembles it. */
function meant(typed, labels, side) {
  const sameBy = (text) => labels.filter((label) => plainly(text(label)) === plainly(typed));
  const same = [sameBy(String), sameBy((label) => calledBy(label, side))].find((some) => some.length) ?? [];
  return same.length === 1 ? same[0] : typed;
}

/** `currentSide()` gives the side to search, and `choose(label)` is called with the choice. */
export function setUpSearch(currentSide, choose) {
  const search = (text) => ask("search", { text, side: currentSide(), k: SUGGESTIONS });

  function finish(label) {
    close();
    choose(label);
  }

  async function suggest() {
    highlight(-1);
    const answer = await search(box.value);
    if (!answer || document.activeElement !== box) return;
    const nothing = answer.results.length || answer.failed ? [] : ["nothing matches"];
    show(answer.results.map(String), [...nothing, ...(answer.notes ?? [])], currentSide());
  }

  box.addEventListener("input", suggest);
  box.addEventListener("blur", close);
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") close();
    if (!step || event.isComposing) return;
    event.preventDefault();
    const count = list.children.length;
    if (list.hidden) suggest();
    else highlight((Math.max(highlighted(), step < 0 ? 0 : -1) + step + count) % count);
  });
  list.addEventListener("mousedown", (event) => {
    event.preventDefault(); // the box would lose the focus, and close the list under the pointer
    const option = event.target.closest("li");
    if (option) finish(option.dataset.label);
  });
  box.form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const typed = box.value;
    if (highlighted() >= 0) return finish(list.children[highlighted()].dataset.label);
    // The list may lag behind the typing, so ask again. For a missing label the page lists near ones.
    const answer = typed.trim() && (await search(typed));
    if (answer) finish(meant(typed, answer.results.map(String), currentSide()));
  });
}

function show(labels, notes = [], side = null) {
  const option = (label, i) => element("li", { id: `option-${i}`, role: "option" }, labelText(label, side));
  const options = labels.map(option);
  options.forEach((option, i) => (option.dataset.label = labels[i]));
  list.replaceChildren(...options);
  list.hidden = !labels.length;
  remarks.replaceChildren(...notes.map((note) => element("p", {}, sentence(note))));
  byId("found").hidden = !labels.length && !notes.length;
  box.ariaExpanded = !list.hidden;
  highlight(-1);
}

function close() {
  abandon("search");
  show([]);
}

const highlighted = () => [...list.children].findIndex((option) => option.ariaSelected === "true");

function highlight(position) {
  [...list.children].forEach((option, i) => (option.ariaSelected = i === position));
  if (position < 0) box.removeAttribute("aria-activedescendant");
  else box.setAttribute("aria-activedescendant", list.children[position].id);
}
