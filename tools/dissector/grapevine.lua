-- SPDX-License-Identifier: BSD-2-Clause
-- Shows in Wireshark what an observer sees of Grapevine. docs/contributor/protocol.md has the formats.

local vine = Proto("grapevine", "Grapevine")

local VERSION, RETIRED, PORT = 2, 1, 8463
local HANDSHAKE_BYTES, CONTROL_HEADER, DATA_HEADER, ORDER_KEY = 216, 12, 44, 64
local TYPES = { [1] = "Hello", [2] = "Welcome", [3] = "Control", [16] = "Data", [17] = "Keyed data",
                [18] = "Probe", [19] = "Echo" }

local f = {
    version = ProtoField.uint8("grapevine.version", "Version"),
    type = ProtoField.uint8("grapevine.type", "Type", base.DEC, TYPES),
    link = ProtoField.uint16("grapevine.link", "Link"),
    hops = ProtoField.uint8("grapevine.hops", "Relays crossed"),
    more = ProtoField.bool("grapevine.more", "More follows", 8, nil, 0x01),
    key_id = ProtoField.uint16("grapevine.key_id", "Key id", base.HEX),
    route = ProtoField.uint64("grapevine.route", "Masked route", base.HEX),
    mac = ProtoField.uint64("grapevine.mac", "MAC of the order key", base.HEX),
    stream = ProtoField.uint64("grapevine.stream", "Stream", base.HEX),
    seq = ProtoField.uint32("grapevine.seq", "Sequence number"),
    stamp = ProtoField.uint32("grapevine.stamp", "Stamp"),
    len = ProtoField.uint16("grapevine.len", "Payload length"),
    sum = ProtoField.uint16("grapevine.sum", "Payload sum", base.HEX),
    tag = ProtoField.bytes("grapevine.tag", "Tag"),
    order_key = ProtoField.bytes("grapevine.order_key", "Masked order key"),
    counter = ProtoField.uint64("grapevine.counter", "Counter"),
    nonce = ProtoField.bytes("grapevine.nonce", "Nonce"),
    sealed = ProtoField.bytes("grapevine.sealed", "Sealed"),
}
vine.fields = f

local malformed = ProtoExpert.new("grapevine.malformed", "No datagram of protocol version 2",
                                  expert.group.MALFORMED, expert.severity.ERROR)
vine.experts = { malformed }

-- Adds fields in a row after the type, and all that is left as sealed.
local function add_fields(bytes, tree, layout)
    local at = 2
    for _, entry in ipairs(layout) do
        tree:add(entry[1], bytes(at, entry[2]))
        at = at + entry[2]
    end
    if at < bytes:len() then
        tree:add(f.sealed, bytes(at))
    end
end

-- Each of these returns its part of the summary, or nil for a wrong length.
local function handshake(bytes, tree)
    if bytes:reported_len() < HANDSHAKE_BYTES or bytes:len() < 28 then return nil end
    add_fields(bytes, tree, { { f.key_id, 2 }, { f.nonce, 24 } })
    return ""
end

local function control(bytes, tree)
    if bytes:len() < CONTROL_HEADER then return nil end
    add_fields(bytes, tree, { { f.link, 2 }, { f.counter, 8 } })
    return " counter=" .. tostring(bytes(4, 8):uint64())
end

local function data(bytes, tree, keyed)
    if bytes:len() < DATA_HEADER + (keyed and ORDER_KEY or 0) or
       bytes:reported_len() ~= DATA_HEADER + bytes(32, 2):uint() then
        return nil
    end
    add_fields(bytes, tree, {
        { f.link, 2 }, { f.hops, 1 }, { f.more, 1 }, { f.key_id, 2 }, { keyed and f.mac or f.route, 8 },
        { f.stream, 8 }, { f.seq, 4 }, { f.stamp, 4 }, { f.len, 2 }, { f.sum, 2 }, { f.tag, 8 },
        keyed and { f.order_key, ORDER_KEY } or nil })
    return string.format(" stream=%s seq=%u hops=%u", bytes(16, 8):uint64():tohex(),
                         bytes(24, 4):uint(), bytes(4, 1):uint())
end

local PARSERS = { [1] = handshake, [2] = handshake, [3] = control, [16] = data, [17] = data,
                  [18] = data, [19] = data }

function vine.dissector(bytes, packet, root)
    local tree, summary = root:add(vine, bytes()), nil
    packet.cols.protocol = "Grapevine"
    if bytes:len() >= 2 then
        local kind = bytes(1, 1):uint()
        tree:add(f.version, bytes(0, 1))
        tree:add(f.type, bytes(1, 1))
        local rest = bytes(0, 1):uint() == VERSION and PARSERS[kind] and
                     PARSERS[kind](bytes, tree, kind == 17)
        summary = rest and TYPES[kind] .. rest
        if bytes(0, 1):uint() == RETIRED and TYPES[kind] then
            summary = TYPES[kind] .. " of protocol version 1"
        end
    end
    if not summary then
        tree:add_proto_expert_info(malformed)
    end
    packet.cols.info = summary or "Malformed"
end

DissectorTable.get("udp.port"):add(PORT, vine)
