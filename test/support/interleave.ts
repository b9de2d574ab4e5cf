import { vi } from 'vitest';

// For races that a test must not leave to chance: something else happens at one exact point in a request.

export function beforeNextCall(owner, method, meanwhile) {
  const spy = vi.spyOn(owner, method).mockImplementationOnce(async (...args) => {
    spy.mockRestore();
    await meanwhile();
    return owner[method](...args);
  });
}

export function afterNextCall(owner, method, meanwhile) {
  const spy = vi.spyOn(owner, method).mockImplementationOnce(async (...args) => {
    spy.mockRestore();
    const result = await owner[method](...args);
    await meanwhile();
    return result;
  });
}
