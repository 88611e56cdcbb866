import { repeatWithoutFfi } from "../support/without_ffi.ts";

repeatWithoutFfi("handle/storage.test.ts", "handle/space.test.ts");
