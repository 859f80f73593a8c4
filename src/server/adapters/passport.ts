/** Passport asks its serializers in the order that they were added, so an old one would go on answering. */
import { patch } from '../../effects/patch';
import { noteEntry } from './entries';

const LISTS = {
  serializeUser: '_serializers',
  deserializeUser: '_deserializers',
  transformAuthInfo: '_infoTransformers',
};

export function adaptPassport({ Passport }: { Passport?: { prototype: object } }): void {
  if (!Passport) return;
  for (const [method, list] of Object.entries(LISTS)) {
    patch<Record<string, unknown[] | undefined>>(Passport.prototype, method, (proceed, [added], passport) => {
      // With anything but a function, the same method runs the list.
      if (typeof added === 'function')
        noteEntry({}, () => void (passport[list] = passport[list]?.filter((other) => other !== added)));
      return proceed();
    });
  }
}
