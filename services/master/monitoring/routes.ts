// The pages of a Master's HTTP port that need the monitor role, besides /metrics.

import type { Routes } from '../../../packages/monitoring/route';
import type { MasterMonitor } from './monitor';

export function masterRoutes(monitor: MasterMonitor): Routes {
  return {};
}
