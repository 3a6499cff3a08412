// The user's place in the list, which is kept in the history's entry while the list is made anew.

import { byId } from "./common.js";

export const focusedRow = () => document.activeElement?.closest("[data-target]");
export const selectedRow = () => byId("results").querySelector("[aria-current=true]");

export function rememberPlace() {
  history.replaceState({ target: focusedRow()?.dataset.target, scroll: scrollY }, "");
}

export function restorePlace() {
  if (!history.state) return;
  const { target, scroll } = history.state;
  const row = [...byId("results").children].find((row) => target != null && row.dataset.target === target);
  if (document.activeElement === document.body) row?.firstChild.focus({ preventScroll: true });
  scrollTo(0, scroll);
}
