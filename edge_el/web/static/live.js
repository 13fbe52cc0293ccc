// Follows the line. A page that has lost its station must not go on showing its last PASS.

const live = document.getElementById("live");
const lost = document.getElementById("lost");

async function refresh() {
  try {
    const reply = await fetch(`/?shown=${live.dataset.version}`, {
      cache: "no-store",
      signal: AbortSignal.timeout(4000),
    });
    if (reply.redirected) {
      live.hidden = true;
      return location.assign("/login");
    }
    if (reply.status !== 204) {
      const page = new DOMParser().parseFromString(await reply.text(), "text/html");
      const fresh = page.getElementById("live");
      live.innerHTML = fresh.innerHTML;
      live.className = fresh.className;
      live.dataset.version = fresh.dataset.version;
    }
    live.hidden = false;
  } catch {
    live.hidden = true;
  }
  lost.hidden = !live.hidden;
  setTimeout(refresh, 1000);
}

setTimeout(refresh, 1000);
