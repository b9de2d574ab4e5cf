import { SCENARIOS } from '../scenarios/index.js';
import { whole } from './format.js';

const OURS = ['batch', 'verify', 'unseen', 'rest'];
const OTHERS = ['empty', 'oidc-provider', 'better-auth'];
const COLORS = { ours: '#0969da', others: '#8c959f', text: '#1f2328', note: '#59636e', edge: '#d1d9e0' };
const [WIDTH, MARGIN, TOP, ROW, BAR_HEIGHT, BAR_START, LONGEST_BAR] = [760, 24, 76, 32, 20, 260, 410];

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}"${attributes}>${content}</text>`;

/** A bar for each way to check a token, or undefined if none ran. It has its own background, and so suits any page. */
export function drawChart(results) {
  const bars = SCENARIOS.filter(({ name }) => [...OURS, ...OTHERS].includes(name) && results.has(name))
    .map(({ name, title }) => ({ title, rate: results.get(name).rate, isOurs: OURS.includes(name) }))
    .sort((a, b) => b.rate - a.rate);
  if (bars.length === 0) return undefined;

  const height = TOP + bars.length * ROW + MARGIN / 2;
  const rows = bars.flatMap(({ title, rate, isOurs }, place) => {
    const y = TOP + place * ROW;
    const length = Math.max(1, Math.round((rate / bars[0].rate) * LONGEST_BAR));
    const fill = isOurs ? COLORS.ours : COLORS.others;
    return [
      text(BAR_START - 10, y + 15, title, ' text-anchor="end"'),
      `<rect x="${BAR_START}" y="${y}" width="${length}" height="${BAR_HEIGHT}" rx="2" fill="${fill}"/>`,
      text(BAR_START + length + 8, y + 15, whole(rate), isOurs ? ' font-weight="600"' : ''),
    ];
  });
  const title = 'Token checks per second on one core';
  const font = `font-family="system-ui, Helvetica, Arial, sans-serif" font-size="13" fill="${COLORS.text}"`;
  const parts = [
    `<title>${title}</title>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8" fill="#fff" stroke="${COLORS.edge}"/>`,
    text(MARGIN, 34, title, ' font-size="16" font-weight="600"'),
    text(
      MARGIN,
      55,
      'Hufu in blue. Every check except the empty handler reads a live session from Redis.',
      ` fill="${COLORS.note}"`,
    ),
    ...rows,
  ];
  const frame = `xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"`;
  return `<svg ${frame} role="img" ${font}>\n  ${parts.join('\n  ')}\n</svg>\n`;
}
