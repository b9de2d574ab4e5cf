import { z } from 'zod';

export const ok = <Data extends z.ZodType>(data: Data) =>
  z.object({ success: z.literal(true), code: z.literal(0), data });
export const succeed = <Data>(data: Data) => ({ success: true as const, code: 0 as const, data });

export const ended = ok(z.object({ message: z.string(), endedCount: z.int() }));
