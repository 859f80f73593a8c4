/** Decides what has to run again when an edit changes or removes a statement that sets up another module. */
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { memoize } from '../../common/memoize';
import { displayPath } from '../../common/messages';
import { isReplaced } from '../../effects/owner';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { type Instance, currentInstance } from '../../reload';
import { resolution } from '../../resolve/resolution';
import { hasLaterData } from '../shared-state/later-data';
import { type Outdated, wasSetUpBy } from '../shared-state/shared-objects';
import { sourceOf } from '../verify/module-runs';
import { hasOpenResources } from '../verify/resources';
import { ModuleCode } from './module-code';
import { findReusedObjects } from './reused-objects';
import { GLOBAL, type SetupCall, mayHaveSetupCalls, setupCallsIn } from './setup-calls';

/** A module of the last good start that has run again, or that the app no longer requires. */
export interface Rerun {
  old: Instance;
  current: Instance | undefined;
}

/** What a reload has changed. */
export interface Edit {
  reruns: Rerun[];
  /** The modules that export data, and whose data the edit may have changed. */
  changedData: ReadonlySet<string>;
  /** The modules that required `instance` in the last good start. */
  dependentsOf(instance: Instance): Instance[];
}

/** The modules and packages that may still be set up as they were before the edit. */
export function findOutdatedSetup(edit: Edit): Outdated[] {
  const comparison = new SetupComparison(edit);
  return edit.reruns.flatMap((rerun) => comparison.findOutdated(rerun));
}

class SetupComparison {
  private readonly edit: Edit;
  private readonly parseSource = memoize((source) => new ModuleCode(source));
  private readonly calledExports = new Map<Instance, string[]>();

  constructor(edit: Edit) {
    this.edit = edit;
  }

  findOutdated({ old, current }: Rerun): Outdated[] {
    const usesChangedData = current?.children().some(({ file }) => this.edit.changedData.has(file));
    if (current && sourceOf(old) === sourceOf(current) && !usesChangedData) return [];
    const reused = current ? findReusedObjects(old, current) : new Set<string>();
    // A call whose result is stored usually just creates that result. These are the signs that it did more.
    const hasSideEffects = hasOpenResources(old) || (current !== undefined && setUpBy(old, current).length > 0);
    if (!hasSideEffects && reused.size === 0 && !mayHaveSetupCalls(sourceOf(old))) return [];
    const outdatedIf = (called: Iterable<string>): Outdated[] =>
      this.changedCalls({ old, current }, [...called]).flatMap((call) => {
        const isJustStored = call.storedIn !== undefined && !reused.has(call.storedIn);
        return isJustStored && !hasSideEffects ? [] : (this.outdatedBy(old, call, isJustStored) ?? []);
      });
    // Finding the exports that the start really calls means parsing other modules, and is seldom needed.
    return outdatedIf(this.parse(old).exported.keys()).length > 0 ? outdatedIf(this.exportsCalledAtStart(old)) : [];
  }

  private parse(instance: Instance | undefined): ModuleCode {
    return this.parseSource(instance ? sourceOf(instance) : '');
  }

  /** The old setup calls that the new code does not make, or whose values come from a module that changed. */
  private changedCalls({ old, current }: Rerun, called: string[]): SetupCall[] {
    const [before = [], after = []] = [old, current].map((each) =>
      setupCallsIn(this.parse(each), this.parse(each).startCode(called)),
    );
    return before.filter(({ specifier, text, uses }) => {
      const index = after.findIndex((call) => call.specifier === specifier && call.text === text);
      if (index >= 0) after.splice(index, 1);
      // A global is removed anyway when its own file is edited.
      return (
        (index < 0 && specifier !== GLOBAL) || uses.some((used) => this.edit.changedData.has(fileOf(old, used) ?? ''))
      );
    });
  }

  private outdatedBy(old: Instance, call: SetupCall, isJustStored: boolean): Outdated | undefined {
    const why = (target: string): string => `the old ${displayPath(old.file)} may have left settings in ${target}`;
    if (call.specifier === GLOBAL) return { instances: [], why: why('a global') };
    const file = fileOf(old, call.specifier);
    const packageName = isJustStored && !hasOpenResources(old) ? undefined : this.packageSetUpBy(old, call);
    if (packageName) return { instances: [], why: why(packageName) };
    const target = file !== undefined && currentInstance(file);
    if (!target) return undefined;
    const instances = setUpBy(old, target);
    // Writes that are made after the top-level code has ended are not undone.
    if (call.isInFunction && !target.usesLifecycle && hasLaterData(target)) instances.push(target);
    return instances.length > 0 ? { instances, why: why(displayPath(target.file)) } : undefined;
  }

  /** The package that `call` sets up, either itself or through functions in the app's other modules. */
  private packageSetUpBy(caller: Instance, call: SetupCall, seen = new Set<string>()): string | undefined {
    const file = call.specifier === GLOBAL ? undefined : fileOf(caller, call.specifier);
    if (file === undefined || !isTracked(file)) return file && call.specifier;
    const target = currentInstance(file);
    const key = `${file} ${call.member}`;
    if (!target || seen.has(key) || !mayHaveSetupCalls(sourceOf(target))) return undefined;
    const module = this.parse(target);
    return setupCallsIn(module, module.startCode([call.member], { topLevel: false }))
      .map((inner) => inner.storedIn === undefined && this.packageSetUpBy(target, inner, seen.add(key)))
      .find((name) => typeof name === 'string');
  }

  private exportsCalledAtStart(instance: Instance): string[] {
    const known = this.calledExports.get(instance);
    if (known) return known;
    // Stops the search at a require cycle.
    this.calledExports.set(instance, []);
    const called = this.edit.dependentsOf(instance).flatMap((dependent) => {
      const module = this.parse(dependent);
      const calls = module.importsCalledIn(module.startCode(this.exportsCalledAtStart(dependent)));
      return calls.flatMap(({ specifier, member }) => (fileOf(dependent, specifier) === instance.file ? member : []));
    });
    this.calledExports.set(instance, called);
    return called;
  }
}

function fileOf({ file }: Instance, specifier: string): string | undefined {
  return isBuiltin(specifier) ? undefined : resolution(dirname(file), specifier).read();
}

/** The unchanged modules, from `root` down, whose state `old` changed in a way that cannot be undone. */
function setUpBy(old: Instance, root: Instance): Instance[] {
  return [...reachable([root], (instance) => instance.children())].filter(
    (instance) => !isReplaced(instance) && wasSetUpBy(instance, old.file),
  );
}
