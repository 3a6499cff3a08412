// Requests and elements. Labels reach the document only as text nodes and attribute values.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A label, kept apart from the text around it in case it runs from right to left. */
export const labelText = (label) => element("bdi", { title: label }, label);

export const formatScore = (score) => score.toPrecision(3);

/** A query string without the parameters that are unset or false. */
export function queryString(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== false);
  return new URLSearchParams(given).toString();
}

const underWay = new Map();

/**
 * The answer of a route, or `{results: [], notes: [message], failed: true}`.
 * It is null if the route was asked again meanwhile, so that a slow answer never replaces a newer one.
 */
export async function ask(route, parameters = {}) {
  abandon(route);
  const request = new AbortController();
  underWay.set(route, request);
  let message = "The server does not answer. Is it still running?";
  try {
    const response = await fetch(`api/${route}?${queryString(parameters)}`, { signal: request.signal });
    message = `The server answered with status ${response.status}.`;
    const answer = parseKeepingIntegers(await response.text());
    if (response.ok) return request.signal.aborted ? null : answer;
    message = answer.detail;
  } catch {
    // `message` says how far the request got.
  }
  return request.signal.aborted ? null : { results: [], notes: [message], failed: true };
}

export const abandon = (route) => underWay.get(route)?.abort();

/** A 64-bit label does not fit a JavaScript number, so long integers are read as strings. */
function parseKeepingIntegers(json) {
  const quoteIfLong = (token) => (/^-?\d{16,}$/.test(token) ? `"${token}"` : token);
  return JSON.parse(json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, quoteIfLong));
}
