import type { Command } from 'commander';
import { addUserCommands } from './users.js';

export function addAdminCommands(program: Command): void {
  addUserCommands(program);
}
