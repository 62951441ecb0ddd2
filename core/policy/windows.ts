/** Limits hold over the last minute, hour and day: windows that roll, and that no midnight resets. */
export const WINDOW_MS = { minute: 60_000, hour: 3_600_000, day: 86_400_000 } as const;

export type Period = keyof typeof WINDOW_MS;
export const PERIODS = Object.keys(WINDOW_MS) as Period[];
