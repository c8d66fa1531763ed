package ndn

import (
	"crypto/sha256"
	"time"
)

// Data answers an Interest. Its byte slices are TLV-VALUEs, nil if absent.
type Data struct {
	Name        Name
	ContentType uint64
	// Freshness is the FreshnessPeriod. Data with none is never fresh.
	Freshness      time.Duration
	FinalBlockID   []byte
	Content        []byte
	SignatureInfo  []byte
	SignatureValue []byte
}

var (
	dataFields     = []uint32{typeMetaInfo, typeContent, typeSignatureInfo, typeSignatureValue}
	metaInfoFields = []uint32{typeContentType, typeFreshness, typeFinalBlockID}

	digestSignature = []byte{typeSignatureType, 1, 0}
	nullSignature   = []byte{typeSignatureType, 1, 200}
)

// Append appends the encoded Data to b. With no SignatureInfo of its own, it is
// signed with DigestSha256.
func (d *Data) Append(b []byte) []byte {
	b, start := d.appendUnsigned(b)
	if d.SignatureInfo != nil {
		b = appendTLV(b, typeSignatureInfo, d.SignatureInfo)
		return finish(appendTLV(b, typeSignatureValue, d.SignatureValue), start)
	}
	b = appendTLV(b, typeSignatureInfo, digestSignature)
	digest := sha256.Sum256(b[start:])
	return finish(appendTLV(b, typeSignatureValue, digest[:]), start)
}

// AppendNullSigned appends the Data with the empty signature of type 200, which
// costs nothing to make and proves nothing.
func (d *Data) AppendNullSigned(b []byte) []byte {
	b, start := d.appendUnsigned(b)
	b = appendTLV(b, typeSignatureInfo, nullSignature)
	return finish(append(b, typeSignatureValue, 0), start)
}

func (d *Data) appendUnsigned(b []byte) ([]byte, int) {
	b, start := begin(b, typeData)
	b = appendTLV(b, typeName, d.Name)
	if d.ContentType != 0 || d.Freshness > 0 || d.FinalBlockID != nil {
		var meta int
		b, meta = begin(b, typeMetaInfo)
		if d.ContentType != 0 {
			b = appendInteger(b, typeContentType, d.ContentType)
		}
		if d.Freshness > 0 {
			b = appendInteger(b, typeFreshness, uint64(d.Freshness.Milliseconds()))
		}
		b = finish(appendUnlessNil(b, typeFinalBlockID, d.FinalBlockID), meta)
	}
	return appendUnlessNil(b, typeContent, d.Content), start
}

func (d *Data) decode(b []byte) (err error) {
	if d.Name, b, err = readName(b); err != nil {
		return err
	}
	err = readFields(b, dataFields, d.setField)
	if err == nil && (d.SignatureInfo == nil || d.SignatureValue == nil) {
		return syntaxError("Data lacks SignatureInfo or SignatureValue")
	}
	return err
}

func (d *Data) setField(typ uint32, value []byte) (err error) {
	switch typ {
	case typeMetaInfo:
		err = readFields(value, metaInfoFields, d.setField)
	case typeContentType:
		d.ContentType, err = ReadInteger(value)
	case typeFreshness:
		d.Freshness, err = readMillis(value)
	case typeFinalBlockID:
		d.FinalBlockID = value
	case typeContent:
		d.Content = value
	case typeSignatureInfo:
		d.SignatureInfo = value
	case typeSignatureValue:
		d.SignatureValue = value
	}
	return err
}
