/** A cluster's code runs in its workers, out of our sight. */
import type { Cluster } from 'node:cluster';

export function adaptCluster(cluster: Cluster, giveUp: (why: string) => void): void {
  if (cluster.isPrimary) cluster.once('fork', () => giveUp('the app runs in a cluster'));
}
