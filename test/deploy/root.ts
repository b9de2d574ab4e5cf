/** For `describe.skipIf`. Containers mount folders and change the user, which only root may do. */
export const lacksRoot = process.getuid?.() !== 0;

if (lacksRoot && process.env.CI) throw new Error('CI skips nothing, but the tests that run containers need root');
if (lacksRoot) process.stderr.write('Skipped tests that run containers: they need root.\n');
