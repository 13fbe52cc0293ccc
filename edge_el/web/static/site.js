// What every page shares: calls that write, keyboard shortcuts, login, undo and the search form.

const meta = (name) => document.querySelector(`meta[name=${name}]`).content;
const message = document.getElementById("message");
const PATIENCE_MS = 12000; // the station itself gives up on its disk after 10 s
const SLOW_MS = 600;
let sending = false;

export const userName = meta("user");

export function say(text) {
  message.textContent = text;
  message.hidden = !text;
}

/** Go to another page, or load this one again. */
function go(address) {
  if (address === location.pathname + location.search) location.reload();
  else location.assign(address);
}

/** Go there, and say this. */
function sayAt(address, text) {
  sessionStorage.setItem("notice", text);
  go(address);
}

/**
 * Make one call that writes, and go to `then` if it worked. Otherwise say why it did not.
 * Each of these calls may be repeated without harm.
 */
export async function send(method, path, body, then, onSuccess) {
  if (sending) return;
  sending = true;
  say("");
  const slow = setTimeout(say, SLOW_MS, "Saving…");
  const here = location.pathname + location.search;
  try {
    const reply = await fetch(path, {
      method,
      headers: { "Content-Type": "application/json", "X-CSRF-Token": meta("csrf-token") },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const answer = await reply.json();
    const loginEnded = reply.status === 401 && path !== "/api/login";
    if (reply.ok || (loginEnded && path === "/api/logout")) {
      onSuccess?.();
      return go(then);
    }
    if (loginEnded) {
      const login = `/login?${new URLSearchParams({ next: here })}`;
      return sayAt(login, "Not saved: your login has ended. Your marks and comment are kept.");
    }
    if (reply.status === 409) return sayAt(here, `Not saved: ${answer.error}.`);
    say(`That did not work: ${answer.error}.`);
  } catch {
    say("The station does not answer. Try again: nothing is lost, or saved twice.");
  } finally {
    clearTimeout(slow);
  }
  sending = false;
}

/** Keys are shortcuts unless they are meant for a field or for the browser. */
export function isShortcut(event) {
  const inField = event.target.matches("input:not([type=range]), select, textarea");
  return !(inField || event.ctrlKey || event.metaKey || event.altKey);
}

addEventListener("keydown", (event) => {
  if (event.target.id === "comment" && ["Enter", "Escape"].includes(event.key)) event.target.blur();
  // A key that is held down must not judge the next parts unseen.
  if (!isShortcut(event) || event.repeat) return;
  const key = event.key === "=" ? "+" : event.key.toLowerCase();
  const reach = document.querySelector("dialog[open]") ?? document;
  const target = [...reach.querySelectorAll("[data-key]")].find((one) => one.dataset.key === key);
  if (!target) return;
  event.preventDefault(); // or the key would be typed into the field that it opens
  if (target.control) target.control.focus();
  else target.click();
});

addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (button?.dataset.undo) send("DELETE", button.dataset.undo, undefined, button.dataset.then);
  if (button?.id === "log-out") send("POST", "/api/logout", {}, "/");
  if (button?.id === "accept-drift") send("POST", "/api/drift/accept", {}, "/");
  if (button?.id === "print") print();
});

document.getElementById("login")?.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  const fields = { ...Object.fromEntries(new FormData(form)), display: form.display.checked };
  send("POST", "/api/login", fields, form.dataset.then);
});

// The search's links follow what is typed, whether or not it has been submitted.
document.querySelector("form.search")?.addEventListener("input", ({ currentTarget: form }) => {
  for (const link of form.querySelectorAll("[data-sets]")) {
    const fields = new Map([...new FormData(form), ...new URLSearchParams(link.dataset.sets)]);
    link.search = new URLSearchParams([...fields].filter(([, value]) => value));
  }
});

// The browser's Back button may restore a page as it was left.
addEventListener("pageshow", (event) => event.persisted && location.reload());

say(sessionStorage.getItem("notice") ?? "");
sessionStorage.removeItem("notice");
