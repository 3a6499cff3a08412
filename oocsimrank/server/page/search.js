// The search box: it suggests labels as one types, and follows the ARIA pattern for a combobox.

import { abandon, ask, byId, element, labelText } from "./common.js";

const SUGGESTIONS = 10;
const box = byId("search");
const list = byId("suggestions");

/** `currentSide()` gives the side to search, and `choose(label)` is called with the choice. */
export function setUpSearch(currentSide, choose) {
  const matches = async (prefix) =>
    (await ask("vertices", { prefix, side: currentSide(), k: SUGGESTIONS, loosely: true }))?.results.map(String);

  function finish(label) {
    close();
    choose(label);
  }

  async function suggest() {
    highlight(-1);
    const labels = await matches(box.value);
    if (labels && document.activeElement === box) show(labels);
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
    if (option) finish(option.textContent);
  });
  box.form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const typed = box.value;
    if (highlighted() >= 0) return finish(list.children[highlighted()].textContent);
    // The list may lag behind the typing, so ask again. A label without a match gets the server's message.
    const labels = typed && (await matches(typed));
    if (labels) finish(labels[0] ?? typed);
  });
}

function show(labels) {
  const options = labels.map((label, i) => element("li", { id: `option-${i}`, role: "option" }, labelText(label)));
  list.replaceChildren(...options);
  list.hidden = !labels.length;
  box.ariaExpanded = !list.hidden;
  highlight(-1);
}

function close() {
  abandon("vertices");
  show([]);
}

const highlighted = () => [...list.children].findIndex((option) => option.ariaSelected === "true");

function highlight(position) {
  [...list.children].forEach((option, i) => (option.ariaSelected = i === position));
  if (position < 0) box.removeAttribute("aria-activedescendant");
  else box.setAttribute("aria-activedescendant", list.children[position].id);
}
