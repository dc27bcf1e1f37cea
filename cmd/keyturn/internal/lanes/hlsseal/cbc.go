package hlsseal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"io"
)

const chunkSize = 64 << 10

// An encrypter reads as the AES-CBC ciphertext, with PKCS#7 padding, of the next bytes of plain.
type encrypter struct {
	plain         io.Reader
	left          int64
	mode          cipher.BlockMode
	buffer, ready []byte
	padded        bool
}

func newEncrypter(plain io.Reader, size int64, key, iv []byte) (*encrypter, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return &encrypter{
		plain: plain, left: size, mode: cipher.NewCBCEncrypter(block, iv), buffer: make([]byte, chunkSize),
	}, nil
}

func sealedSize(size int64) int64 { return size + aes.BlockSize - size%aes.BlockSize }

func (e *encrypter) Read(p []byte) (int, error) {
	if len(e.ready) == 0 {
		if e.padded {
			return 0, io.EOF
		}
		chunk := e.buffer[:min(e.left, chunkSize)]
		if _, err := io.ReadFull(e.plain, chunk); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, errors.New("the source has become shorter")
		} else if err != nil {
			return 0, err
		}
		e.left -= int64(len(chunk))
		if e.padded = len(chunk) < chunkSize; e.padded {
			padding := aes.BlockSize - len(chunk)%aes.BlockSize
			chunk = append(chunk, bytes.Repeat([]byte{byte(padding)}, padding)...)
		}
		e.mode.CryptBlocks(chunk, chunk)
		e.ready = chunk
	}
	n := copy(p, e.ready)
	e.ready = e.ready[n:]
	return n, nil
}
