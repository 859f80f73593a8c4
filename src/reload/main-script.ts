import { readSource } from '../files/stamp';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { canReloadEsm } from '../loader/esm';
import { beforeMain, mainModule, runAsMain } from '../loader/node';
import { markBehindHandle } from './edges';
import { requireEsm } from './esm-load';
import { evictModules } from './evict';
import { instancesInUse } from './instances';
import { LiveModule } from './live-module';
import { activate } from './start';
import { loadsAsEsm, watchImports } from './versions';

/** A reloaded ES module has a new URL and is never the main script, so these tests would give the wrong answer. */
const CHECKS_IF_MAIN = /import\.meta\.main|import\.meta\.url\s*[!=]=|[!=]=\s*import\.meta\.url\b/;

/** Why a main script cannot be run again in this process. */
export type RerunObstacle = 'untracked' | 'esm-checks-main' | 'esm-unsupported';

/** The entry of an app under `--in-place` or `relmod/register`. Node runs it first, and this class runs it again. */
export class MainScript extends LiveModule {
  private runsAsEsm: boolean;

  /** Create it before Node runs `file`. */
  constructor(file: string) {
    super(file);
    const argv = [...process.argv];
    this.record.runAsMain = (): unknown => {
      process.argv = [...argv];
      return this.runsAsEsm ? requireEsm(this.record, () => runAsMain(file)) : runAsMain(file);
    };
    this.runsAsEsm = this.isEsm && canReloadEsm && isTracked(file);
    watchImports(this.runsAsEsm);
    if (this.runsAsEsm) activate();
    // Node runs each `-r` preload only once, before the main script.
    beforeMain(() => instancesInUse().forEach((instance) => (instance.pinned ??= 'preload')));
  }

  /** The instance from the last run that has finished loading. */
  get instance(): Instance | undefined {
    return this.runsAsEsm ? this.record.esmInstance : this.record.last;
  }

  get isStale(): boolean {
    return this.instance?.inUse === false;
  }

  /** Call once after the first run. From then on, everything that the app requires is checked first. */
  takeOver(): RerunObstacle | undefined {
    const { file, record } = this;
    activate();
    if (!isTracked(file)) return 'untracked';
    // Only a CommonJS script becomes `require.main`.
    const ranAsCommonJs = mainModule()?.filename === file;
    // A loader from `--import`, such as tsx, may have compiled the file to CommonJS after all.
    if (ranAsCommonJs || !loadsAsEsm(record)) this.runsAsEsm = false;
    if (this.runsAsEsm && CHECKS_IF_MAIN.test(readSource(file))) return 'esm-checks-main';
    const instance = this.runsAsEsm ? this.instance : (this.loadedInstance() ?? this.instance);
    if (!instance || !(this.runsAsEsm || ranAsCommonJs)) return 'esm-unsupported';
    markBehindHandle(instance);
    return undefined;
  }

  /** Makes the script stale, even if none of its own inputs changed. */
  evict(): void {
    evictModules(this.record.instances);
  }

  async run(): Promise<void> {
    if (this.runsAsEsm) await this.loadAsync();
    else this.load();
  }
}
