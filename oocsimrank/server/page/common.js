// Requests and elements. Labels reach the document only as text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A label as a person reads it: one that is percent-encoded, as in a URL, is decoded. */
export function readable(label) {
  try {
    const decoded = /^[!-~]+$/.test(label) ? decodeURIComponent(label) : label;
    return /\p{Cc}/u.test(decoded) ? label : decoded;
  } catch {
    return label; // its percent signs are only text
  }
}

const names = new Map(); // of the vertices in the answers so far
const keyOf = (label, side) => `${side ?? ""}\n${label}`;

function learnNames({ side, source, target }, answer) {
  const learn = (label, name, on = side) => name !== undefined && names.set(keyOf(label, on), name);
  learn(source, answer.source_name);
  learn(target, answer.target_name);
  answer.results?.forEach((row, i) => {
    if (answer.names) learn(row, answer.names[i]);
    else learn(row.target ?? row.vertex, row.target_name ?? row.vertex_name, row.side);
  });
}

/** What a person calls a vertex: its name, or else its label. */
export const calledBy = (label, side) => names.get(keyOf(label, side)) || readable(label);

/** That, kept apart from the text around it in case it runs from right to left. The label is its tooltip. */
export function labelText(label, side) {
  const words = calledBy(label, side).split(/(?<=[_/])/); // a line may break after each
  return element("bdi", { title: label }, ...words.flatMap((word) => [word, element("wbr")]));
}

/** A label after the name of its side, if the store has sides. */
export const vertexText = (label, side) =>
  side == null ? [labelText(label)] : [element("span", { className: "side" }, side), " ", labelText(label, side)];

/** The server's notes are worded for a terminal, where options stand for the page's switches. */
export function sentence(note) {
  const text = note.replace(/--exclude-linked/g, "“Hide linked”");
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;
}

export const formatScore = (score) => score.toPrecision(3);

/** A query string without the parameters that are unset. */
export function queryString(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  return new URLSearchParams(given).toString();
}

const underWay = new Map();
let generation = null;

/** It gets a `change` event when an answer comes from another state of the store than the last one did. */
export const store = new EventTarget();

function follow(response) {
  const [earlier, now] = [generation, response.headers.get("Store-Generation")];
  generation = now ?? earlier;
  if (earlier === null || generation === earlier) return;
  names.clear();
  store.dispatchEvent(new Event("change"));
}

/**
 * The answer of a route, or `{results: [], notes: [message], failed: true, suggestions}`.
 * It is null if the same `purpose` was asked for meanwhile, so that a slow answer never replaces a newer one.
 */
export async function ask(route, parameters = {}, purpose = route) {
  abandon(purpose);
  const request = new AbortController();
  underWay.set(purpose, request);
  let message = "The server does not answer. Is it still running?";
  let suggestions;
  try {
    const response = await fetch(`api/${route}?${queryString(parameters)}`, { signal: request.signal });
    message = `The server answered with status ${response.status}.`;
    const answer = parseKeepingIntegers(await response.text());
    follow(response);
    learnNames(parameters, answer);
    if (response.ok) return request.signal.aborted ? null : answer;
    ({ detail: message, suggestions } = answer);
  } catch {
    // `message` says how far the request got.
  }
  return request.signal.aborted ? null : { results: [], notes: [message], failed: true, suggestions };
}

export const abandon = (purpose) => underWay.get(purpose)?.abort();

/** A 64-bit label does not fit a JavaScript number, so long integers are read as strings. */
function parseKeepingIntegers(json) {
  const quoteIfLong = (token) => (/^-?\d{16,}$/.test(token) ? `"${token}"` : token);
  return JSON.parse(json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, quoteIfLong));
}
