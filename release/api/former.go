package api

// Former names, which go once their last callers have moved to the names on the right.
type (
	Status            = Health
	Envelope          = ErrorBody
	Released          = ReleasedKey
	BatchRequest      = ReleaseKeysRequest
	ReleaseRequest    = ReleaseKeyRequest
	Batch             = ReleasedKeys
	Material          = KeyMaterial
	Put               = PutKeyRequest
	Entry             = NewKey
	PutMany           = PutKeysRequest
	Mint              = MintRequest
	Minted            = MintedKeys
	Streams           = StreamList
	Schedule          = KeysetSchedule
	Registration      = EventRegistration
	EventRequest      = EventKeyRequest
	EventBatchRequest = EventKeysRequest
	EventBatch        = EventKeys
	BlobIngest        = PutBlobsRequest
)
