/** Removes a replaced module's serializers. Passport tries them in the order they were added, so old ones would win. */
import { patch } from '../../../effects/patch';
import { trackEntry } from './entries';

/** For each method that registers a function, the private array that Passport keeps those functions in. */
const LISTS = {
  serializeUser: '_serializers',
  deserializeUser: '_deserializers',
  transformAuthInfo: '_infoTransformers',
};

export function adaptPassport({ Passport }: { Passport?: { prototype: object } }): void {
  if (!Passport) return;
  for (const [method, list] of Object.entries(LISTS)) {
    patch<Record<string, unknown[] | undefined>>(Passport.prototype, method, (proceed, [added], passport) => {
      const remove = (): void => void (passport[list] = passport[list]?.filter((other) => other !== added));
      // Passport also calls these methods with a user, to run the functions.
      if (typeof added === 'function') trackEntry({}, remove);
      return proceed();
    });
  }
}
