/** What a command has to say beside its result. Text from outside is made printable where it is shown. */
export interface SideNotes {
  readonly warnings?: readonly string[];
  readonly notes?: readonly string[];
  readonly hints?: readonly string[];
}

/** A feature's result, for people and for scripts. */
export interface Report extends SideNotes {
  readonly ok: boolean;
  readonly lines: readonly string[];
  /** The fields beside `ok`. */
  json(): object;
}
