import { encode } from './uqr.js';

/** In modules. The standard asks for this much white around a code. */
const QUIET_ZONE = 4;

/** One pixel a module, for CSS to enlarge. Black on white in every theme: many scanners cannot read the reverse. */
export function drawQrCode(canvas: HTMLCanvasElement, text: string): void {
  const { size, data } = encode(text, { ecc: 'M', border: QUIET_ZONE });
  const pixels = data.flat().flatMap((dark) => (dark ? [0, 0, 0, 255] : [255, 255, 255, 255]));
  Object.assign(canvas, { width: size, height: size });
  canvas.style.setProperty('--modules', String(size));
  canvas.getContext('2d')?.putImageData(new ImageData(Uint8ClampedArray.from(pixels), size), 0, 0);
}
