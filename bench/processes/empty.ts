// What a start of the runtime costs with no library.
