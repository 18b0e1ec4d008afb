// Requests to the twin, and its stream of updates. Addresses are relative, so a proxy may add a prefix.

import { toast } from "./dom.js";

const SILENCE = 15000; // ms without an event after which the connection counts as dead
const RETRY = 2000;

// Without any user name and password that the page's own address holds: fetch refuses those.
const resolve = (address) => new URL(address, location.origin + location.pathname);

class Refusal extends Error {}

export async function request(address, body, method = body ? "POST" : "GET") {
  const post = { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(resolve(address), body ? post : { method }).catch(() => {
    throw new Refusal("The twin does not answer.");
  });
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({}));
  throw new Refusal(typeof detail === "string" ? detail : (detail?.[0]?.msg ?? `The twin answered ${response.status}.`));
}

/** Post an operator's action, and say how it went. Resolves to whether it was done. */
export async function act(address, body, done, method) {
  try {
    const answer = await request(address, body, method);
    if (done) toast(typeof done === "function" ? done(answer) : done);
    return true;
  } catch (error) {
    toast(error.message, true);
    return false;
  }
}

/** A function that has `work` run soon: one at a time, with a `rest` after each, or `ease` times what it took. */
export function refresher(work, rest, ease = 1) {
  let [busy, again] = [false, false];
  return async () => {
    again = true;
    if (busy) return;
    busy = true;
    while (again) {
      again = false;
      const began = performance.now();
      // The status line already says when the twin does not answer, and the next update asks again.
      await work().catch((error) => {
        if (!(error instanceof Refusal)) reportError(error);
      });
      await new Promise((wake) => setTimeout(wake, Math.max(rest, ease * (performance.now() - began))));
    }
    busy = false;
  };
}

/** Call `handlers[NAME](data)` for each event and `onLost()` when the connection drops, and reconnect for ever. */
export function listen(address, handlers, onLost) {
  let source, timer;
  const wait = (then, delay) => {
    clearTimeout(timer);
    timer = setTimeout(then, delay);
  };
  const lose = () => {
    source.close();
    onLost();
    wait(connect, RETRY);
  };
  function connect() {
    source?.close();
    clearTimeout(timer);
    // A browser allows six connections to one host, so a tab in the background gives its own up.
    if (document.hidden) return;
    source = new EventSource(resolve(address));
    source.onerror = lose;
    wait(lose, SILENCE);
    for (const [name, handle] of Object.entries(handlers)) {
      source.addEventListener(name, (event) => {
        wait(lose, SILENCE);
        handle(JSON.parse(event.data));
      });
    }
  }
  document.addEventListener("visibilitychange", connect);
  connect();
}

/** A field's arrays, which the server sends as base64 of 32-bit floats. */
export const unpacked = (field) => Object.fromEntries(Object.entries(field).map(([name, text]) => [name, floats(text)]));

function floats(text) {
  if (text == null) return null;
  const bytes = atob(text);
  const array = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) array[index] = bytes.charCodeAt(index);
  return new Float32Array(array.buffer);
}
