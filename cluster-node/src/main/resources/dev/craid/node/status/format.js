// Elements and numbers. Every string reaches the page as a text node.

/** Spells out the characters that would hide, or reorder the text around them. */
export function visible(text) {
  return String(text).replace(/[\p{Cc}\p{Cf}]/gu, c => `\\u{${c.codePointAt(0).toString(16)}}`);
}

/** `el('p.note', 'text', child, [more])`. Children that are false or undefined are left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const child of children.flat(Infinity)) {
    if (child !== false && child !== undefined) {
      element.append(child instanceof Node ? child : visible(child));
    }
  }
  return element;
}

/** Changes only what differs, so that a selection and a scroll position survive an update. */
export function update(parent, children) {
  children.forEach((wanted, i) => {
    const present = parent.childNodes[i];
    if (!present) {
      parent.append(wanted);
    } else if (present instanceof Element && present.cloneNode().isEqualNode(wanted.cloneNode())) {
      update(present, [...wanted.childNodes]);
    } else if (!present.isEqualNode(wanted)) {
      present.replaceWith(wanted);
    }
  });
  while (parent.childNodes.length > children.length) {
    parent.lastChild.remove();
  }
}

export function bytes(count) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  let value = Number(count);
  while (value >= 1024 && units.length > 1) {
    value /= 1024;
    units.shift();
  }
  return `${rounded(value)} ${units[0]}`;
}

export function duration(seconds) {
  const [size, unit] = [[3600, 'h'], [60, 'min'], [1, 's'], [1e-3, 'ms']]
    .find(([size]) => seconds >= size) ?? [1e-6, 'µs'];
  return `${rounded(seconds / size)} ${unit}`;
}

export function rounded(value) {
  return value.toLocaleString('en', {maximumFractionDigits: value < 10 ? 1 : 0});
}

export function counted(count, noun) {
  return `${rounded(Number(count))} ${noun}${Number(count) === 1 ? '' : 's'}`;
}

/** The time of day, with the date if that is not today's. */
export function clock(millis) {
  const time = new Date(Number(millis));
  const today = time.toDateString() === new Date().toDateString();
  const day = today ? '' : `${time.toLocaleDateString('en', {month: 'short', day: 'numeric'})} `;
  return day + time.toLocaleTimeString('en-GB');
}

/** MEMBER_STATE_IN_SYNC is "in sync". */
export function word(constant) {
  return constant.split('_').slice(2).join(' ').toLowerCase();
}
