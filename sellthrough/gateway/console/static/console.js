// Keeps a page up to date, by fetching it again and replacing its `data-live` parts. All else works without this.
"use strict";

const REFRESH_MS = 2000;
const GIVE_UP_MS = 20000;
const SEARCH_AFTER_MS = 200;

let timer;
let latestRequest;
let isPressing = false;

const cookiesBefore = document.cookie;
document.cookie = `sellthrough_zone=${Intl.DateTimeFormat().resolvedOptions().timeZone}; path=/; samesite=lax`;
if (document.cookie !== cookiesBefore && document.querySelector("[name=zone]")) location.replace(location.href);

function replacePart(part, fresh) {
  for (const details of part.querySelectorAll("details[id]")) {
    fresh.querySelector(`#${details.id}`)?.toggleAttribute("open", details.open);
  }
  const selection = getSelection();
  const isInUse = isPressing || (!selection.isCollapsed && selection.containsNode(part, true));
  if (isInUse || part.innerHTML === fresh.innerHTML) return;
  const focused = part.contains(document.activeElement) ? document.activeElement.outerHTML : null;
  part.replaceChildren(...fresh.childNodes);
  [...part.querySelectorAll("a, button, summary")].find((it) => it.outerHTML === focused)?.focus({ preventScroll: true });
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  const request = (latestRequest = fetch(location.href, {
    headers: { Accept: "text/html" },
    signal: AbortSignal.timeout(GIVE_UP_MS),
  }));
  let trouble = "";
  try {
    const response = await request;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (request !== latestRequest) return;
    if (response.redirected) return location.reload(); // the session has ended
    if (!response.ok) trouble = page.getElementById("problem")?.textContent ?? "The gateway does not answer.";
    for (const part of response.ok ? document.querySelectorAll("[data-live]") : []) {
      const fresh = page.getElementById(part.id);
      if (fresh) replacePart(part, fresh);
    }
  } catch {
    if (request !== latestRequest) return;
    trouble = "The gateway does not answer.";
  }
  const notice = document.getElementById("out-of-date");
  notice.hidden = !trouble;
  notice.textContent = trouble && `These figures are out of date. ${trouble}`;
  timer = setTimeout(refresh, REFRESH_MS);
}

if (document.querySelector("main[data-refreshes]")) {
  const address = new URL(location.href);
  for (const name of ["done", "command"]) address.searchParams.delete(name); // so that a reload does not report the change again
  history.replaceState(null, "", address);
  timer = setTimeout(refresh, REFRESH_MS);
  document.addEventListener("visibilitychange", refresh);
  document.addEventListener("pointerdown", () => (isPressing = true));
  for (const end of ["pointerup", "pointercancel", "contextmenu"]) {
    document.addEventListener(end, () => (isPressing = false));
  }
}

document.querySelector("form[role=search]")?.addEventListener("input", (event) => {
  history.replaceState(null, "", `/?${new URLSearchParams(new FormData(event.currentTarget))}`);
  latestRequest = null;
  clearTimeout(timer);
  timer = setTimeout(refresh, SEARCH_AFTER_MS);
});

for (const button of document.querySelectorAll("button[data-busy]")) {
  const label = button.textContent;
  button.form.addEventListener("submit", () => (button.textContent = button.dataset.busy));
  addEventListener("pageshow", () => (button.textContent = label));
}

document.querySelector("[aria-invalid=true]")?.focus();
