// Keeps the page current by fetching it again and mending each part marked data-live in place.
// What has not changed is not touched, so selections, clicks and scrolling survive.
// Forms lie outside those parts, so typing is safe.
"use strict";

const interval = 1500;
let lastAnswer = new Date();

function kind(node) {
  return node.nodeType === Node.ELEMENT_NODE ? `${node.nodeName}#${node.id}.${node.classList[0]}` : node.nodeName;
}

function mendAttributes(shown, next) {
  for (const name of new Set([...shown.getAttributeNames(), ...next.getAttributeNames()])) {
    const value = next.getAttribute(name);
    if (name === "open" || value === shown.getAttribute(name)) continue; // what is unfolded is the reader's choice
    if (value === null) shown.removeAttribute(name);
    else shown.setAttribute(name, value);
  }
}

function mend(shown, next) {
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    if (shown.nodeValue !== next.nodeValue) shown.nodeValue = next.nodeValue;
    return;
  }
  mendAttributes(shown, next);
  const wanted = [...next.childNodes];
  const kinds = wanted.map(kind);
  let old = shown.firstChild;
  const dropOld = () => {
    const gone = old;
    old = old.nextSibling;
    gone.remove();
  };
  wanted.forEach((node, i) => {
    // The white space beside a part that has gone must not push the rest out of step.
    const isSpare = () => old.nodeType === Node.TEXT_NODE && node.nodeType === Node.ELEMENT_NODE;
    while (old && (isSpare() || !kinds.includes(kind(old), i))) dropOld();
    if (old && kind(old) === kinds[i]) {
      mend(old, node);
      old = old.nextSibling;
    } else {
      shown.insertBefore(node, old);
    }
  });
  while (old) dropOld();
}

function update(next) {
  const parts = [...next.querySelectorAll("[data-live]")];
  if (parts.some((part) => !document.getElementById(part.id))) {
    location.reload(); // the shard has come or gone
    return;
  }
  const focused = document.activeElement?.id;
  for (const part of parts) mend(document.getElementById(part.id), part);
  if (focused && document.activeElement?.id !== focused) {
    document.getElementById(focused)?.focus({ preventScroll: true });
  }
}

async function refresh() {
  if (!document.hidden) {
    let answered = false;
    try {
      const response = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(5000) });
      const next = new DOMParser().parseFromString(await response.text(), "text/html");
      answered = next.getElementById("stale") !== null; // and not a proxy's error page
      if (answered) update(next);
    } catch {
      answered = false;
    }
    if (answered) lastAnswer = new Date();
    document.getElementById("last-answer").textContent = lastAnswer.toISOString().slice(11, 19);
    document.getElementById("offline").hidden = answered;
    document.body.classList.toggle("offline", !answered);
  }
  setTimeout(refresh, interval);
}

setTimeout(refresh, interval);
