/** A serial port's settings, as `SetCommState` takes them. */
import { struct } from "../../base/struct.ts";
import type { SerialSettings } from "../../base/types.ts";
import { DCB, WIN } from "../abi/windows_abi.ts";

const FLAGS = DCB.BaudRate + 4;

/** The lowest bit of each bit field. */
export const DCB_BITS = {
  fBinary: 1,
  fOutxCtsFlow: 4,
  fDtrControl: 0x10,
  fRtsControl: 0x1000,
} as const;

const PARITIES = { none: WIN.NOPARITY, odd: WIN.ODDPARITY, even: WIN.EVENPARITY };
const [XON, XOFF] = [0x11, 0x13];

export function emptyDcb(): Uint8Array {
  const { bytes, view } = struct(DCB.sizeof);
  view.setUint32(DCB.DCBlength, DCB.sizeof, true);
  return bytes;
}

/** A copy with these settings, in which no byte is dropped, replaced or taken for flow control. */
export function rawDcb(from: Uint8Array, settings: Partial<SerialSettings>): Uint8Array {
  const { baudRate, dataBits, stopBits, parity, flowControl } = settings;
  const { bytes, view } = struct(DCB.sizeof);
  bytes.set(from);
  if (baudRate) view.setUint32(DCB.BaudRate, baudRate, true);
  if (dataBits) bytes[DCB.ByteSize] = dataBits;
  if (stopBits) bytes[DCB.StopBits] = stopBits === 2 ? WIN.TWOSTOPBITS : WIN.ONESTOPBIT;
  if (parity) bytes[DCB.Parity] = PARITIES[parity];
  // XON and XOFF are not used, but SetCommState fails if the two characters are equal.
  bytes[DCB.XonChar] = XON;
  bytes[DCB.XoffChar] = XOFF;
  const { fBinary, fOutxCtsFlow, fDtrControl, fRtsControl } = DCB_BITS;
  const pacing = flowControl === "hardware"
    ? fOutxCtsFlow | fRtsControl * WIN.RTS_CONTROL_HANDSHAKE
    : fRtsControl * WIN.RTS_CONTROL_ENABLE;
  view.setUint32(FLAGS, fBinary | fDtrControl * WIN.DTR_CONTROL_ENABLE | pacing, true);
  return bytes;
}

/** Whether a driver has kept the framing and the flow control. It may have rounded the rate. */
export function hasSettings(found: Uint8Array, settings: Partial<SerialSettings>): boolean {
  const wanted = rawDcb(found, settings);
  return [DCB.ByteSize, DCB.Parity, DCB.StopBits].every((at) => found[at] === wanted[at]) &&
    ((found[FLAGS] ^ wanted[FLAGS]) & DCB_BITS.fOutxCtsFlow) === 0;
}
