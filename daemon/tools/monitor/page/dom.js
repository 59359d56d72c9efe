// Everything reaches the page as text through these, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// Writing the same text again would make a screen reader repeat it.
export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// The style sheet shrinks a long name to fit.
export function setLargeText(id, text) {
  setText(id, text);
  $(id).style.setProperty("--letters", Math.max(text.length, 1));
}

export const percent = (share) => `${Math.round(100 * share)}%`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function minutes(seconds) {
  const whole = Math.ceil(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

const GRAVITY = { good: "good", hum: "warning", weak: "warning", flat: "bad", rail: "bad" };

export function electrodeItem(quality, index) {
  const word = quality === "rail" ? "saturated" : quality;
  const state = element("span", `state ${GRAVITY[quality] ?? ""}`, word);
  return element("li", "", element("b", "", `${index + 1}`), state);
}
