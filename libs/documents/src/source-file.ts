/** A file as the user gave it, before it is decoded. */
export interface SourceFile {
  name: string;
  content: Uint8Array;
}
