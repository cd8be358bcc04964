const call = find("#call", HTMLButtonElement);
const hangUp = find("#hang-up", HTMLButtonElement);
const level = find("meter", HTMLMeterElement);
const status = find("[role=status]", HTMLElement);
const log = find("[role=log]", HTMLElement);

/** @param {() => Promise<void>} holdCall */
export function onCall(holdCall) {
  call.onclick = async () => {
    call.disabled = true;
    log.replaceChildren();
    showStatus("Calling…");
    await holdCall().catch((error) => showStatus(error.message));
    call.disabled = false;
    hangUp.disabled = true;
    level.value = 0;
  };
}

/** @param {() => void} listener */
export function onHangUp(listener) {
  hangUp.disabled = false;
  hangUp.onclick = listener;
}

/** @param {string} text */
export function showStatus(text) {
  status.textContent = text;
}

/** @param {import("weir/browser").AudioFrame} frame */
export function showLevel({ pcm }) {
  const peak = Math.max(...new Int16Array(pcm.buffer)) / 32_768;
  level.value = Math.max(peak, level.value * 0.9);
}

/** @param {import("weir/browser").InboundMessage} message */
export function showReply({ payload, signal }) {
  if (!payload) return;
  const entry = log.appendChild(document.createElement("p"));
  if (payload.type === "greeting") {
    entry.textContent = `“${payload.text}”`;
    return;
  }
  const durationMs = Number(payload.durationMs);
  const startedAt = performance.now();
  entry.textContent = `An answer of ${seconds(durationMs)}`;
  signal.addEventListener("abort", () => {
    const heardMs = performance.now() - startedAt;
    if (heardMs < durationMs) entry.append(`, interrupted after ${seconds(heardMs)}`);
  });
}

/** @param {number} ms */
function seconds(ms) {
  return `${(ms / 1000).toFixed(1)} s`;
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 */
function find(selector, type) {
  const element = document.querySelector(selector);
  if (element instanceof type) return element;
  throw new Error(`The page has no ${selector}.`);
}
