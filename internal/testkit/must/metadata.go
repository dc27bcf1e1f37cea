package must

import "os"

// A test that names an S3 origin without credentials would otherwise ask the machine's metadata
// service for some. It is turned off here, since nearly every test imports this package.
func init() { _ = os.Setenv("AWS_EC2_METADATA_DISABLED", "true") }
