import { clearScreen } from '../common/messages';
import { settings } from './settings';

/** Implements `--clear`. */
export function clearTerminal(): void {
  if (settings.clear) clearScreen();
}
