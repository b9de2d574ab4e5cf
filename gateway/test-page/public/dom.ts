export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found as Kind;
}

export const input = (id: string) => byId<HTMLInputElement>(id);

/** Gives a field the keyboard, so that whatever is typed next replaces its value. */
export function retype(id: string): void {
  input(id).focus();
  input(id).select();
}

/** A string among the children becomes text, never markup. */
export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}
