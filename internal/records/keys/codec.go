package keys

import (
	"encoding/binary"
	"errors"
)

// format starts the value of every key, workbook and edition record that this version writes.
const format = 2

var errDamaged = errors.New("a key's record is damaged, or was written by a newer keyturn")

// A codec writes or reads a list of fields, so that each record lists its own only once.
// A number is a uvarint, and bytes follow their length.
type codec struct {
	data            []byte
	reading, broken bool
}

func writer() codec { return codec{data: append(make([]byte, 0, 128), format)} }

func reader(value []byte) codec {
	if len(value) == 0 || value[0] != format {
		return codec{reading: true, broken: true}
	}
	return codec{data: value[1:], reading: true}
}

// end reports whether a reader found exactly the fields that it was asked for.
func (c *codec) end() error {
	if c.broken || len(c.data) > 0 {
		return errDamaged
	}
	return nil
}

func (c *codec) numbers(fields ...*int64) {
	for _, field := range fields {
		if !c.reading {
			c.data = binary.AppendUvarint(c.data, uint64(max(*field, 0)))
		} else if value, size := binary.Uvarint(c.data); size > 0 && int64(value) >= 0 {
			*field, c.data = int64(value), c.data[size:]
		} else {
			c.broken = true
		}
	}
}

// flags codes its fields as the bits of one number, lowest first.
func (c *codec) flags(fields ...*bool) {
	var bits int64
	for i, field := range fields {
		if *field {
			bits |= 1 << i
		}
	}
	if c.numbers(&bits); c.reading {
		for i, field := range fields {
			*field = bits&(1<<i) != 0
		}
	}
}

// bytes reads fields that alias the record.
func (c *codec) bytes(fields ...*[]byte) {
	for _, field := range fields {
		length := int64(len(*field))
		switch c.numbers(&length); {
		case !c.reading:
			c.data = append(c.data, *field...)
		case length > int64(len(c.data)):
			c.broken = true
		case length > 0:
			*field, c.data = c.data[:length:length], c.data[length:]
		}
	}
}

func (c *codec) text(field *string) {
	var value []byte
	if !c.reading {
		value = []byte(*field)
	}
	if c.bytes(&value); c.reading {
		*field = string(value)
	}
}
