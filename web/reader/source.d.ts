import type { Bytes } from '../client/keyturn.js';

export interface ListedFile {
  path: string;
  size: number;
  /** It is sealed, and the page lacks its key. */
  locked?: boolean;
}

/** Where the reader is. It is kept in the tab's history. */
export interface Place {
  path: string;
  /** Empty, or starting with "#". */
  hash?: string;
  scroll?: number;
}

export interface Content {
  size: number;
  read(offset: number, length: number): Promise<Bytes>;
}

/** What a workbook's page says that it did. None of it is trusted. */
export interface PageEvents {
  /** The frame has gone to another page by itself, or has scrolled. */
  moved(place: Place): void;
  /** A link asks for another place. */
  follow(place: Place, replace?: boolean): void;
}

/** Shows a workbook's own HTML, in a frame with no origin. */
export interface Pages {
  element: HTMLElement;
  /** returning is set when Back or Forward led there. */
  show(place: Place, returning: boolean): Promise<void>;
  /** Ends the page, with its sound and its scripts. */
  stop(): void;
}

/** Where the reader's files come from: a mailed bundle, or a link. */
export interface Source {
  name: string;
  files: ListedFile[];
  /** Throws if the files can no longer be had. */
  check(): Promise<void>;
  content(path: string): Promise<Content>;
  /** An address for an image, a player or a PDF. Its type follows the file's name, never its bytes. */
  address(path: string): Promise<string>;
  pages(events: PageEvents): Pages;
  save(path: string): Promise<void>;
  saveAll(): Promise<void>;
}

/** The answer of /share/view. */
export interface Share {
  workbook: string;
  edition?: string;
  reader: string;
  shared_by?: string;
  expires_at?: string;
  opens_left?: number;
  hosted: boolean;
}

/** The answer of /share/open. */
export interface OpenedShare extends Share {
  root: string;
  root_expires_at: string;
  files: ListedFile[];
}
