import type { DeploymentStatus } from "../core/admin/status.ts";
import type { Child } from "./dom.ts";

/** What every view may read and do. */
export interface Shell {
  readonly status: DeploymentStatus;
  readonly mayChange: boolean;
  /** What follows the view's name in the address. */
  readonly argument: string;
  draw(): void;
  refresh(): Promise<void>;
}

export interface View {
  readonly title: string;
  /** Called at every refresh while the view is shown. */
  load(shell: Shell): Promise<void>;
  render(shell: Shell): Child;
}
