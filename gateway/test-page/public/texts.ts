import { EN, type TextKey } from './texts-en.js';
import { ZH } from './texts-zh.js';

export type { TextKey };

export const isChinese = () => document.documentElement.lang.startsWith('zh');
export const isTextKey = (key: string): key is TextKey => Object.hasOwn(EN, key);

export function say(key: TextKey, ...values: unknown[]): string {
  return (isChinese() ? ZH : EN)[key].replace(/\{(\d)\}/g, (_, index) => String(values[index]));
}

/** Words an element, now and at each change of language. */
export function label<Labelled extends HTMLElement>(target: Labelled, key: TextKey): Labelled {
  target.dataset.text = key;
  target.textContent = say(key);
  return target;
}

export function setLanguage(chinese: boolean): void {
  document.documentElement.lang = chinese ? 'zh-CN' : 'en';
  document.title = `Hufu · ${say('title')}`;
  for (const target of document.querySelectorAll<HTMLElement>('[data-text]')) {
    label(target, target.dataset.text as TextKey);
  }
}
