package dca

import (
	"cmp"
	"errors"

	"github.com/keyturn/keyturn/internal/files/dcapage"
)

// ErrNothingMarked means that no element of a page has data-dca-content-name.
var ErrNothingMarked = errors.New("no element is marked data-dca-content-name")

// PageOptions are the defaults for what a page does not say itself.
type PageOptions struct {
	// ResourceID applies unless an element has data-dca-resource-id.
	ResourceID string
	// Scope applies to elements without data-dca-scope. If it is empty too, an
	// item's scope is its name.
	Scope string
	// Placeholder is the HTML that each emptied element holds.
	Placeholder string
	// Data is public, and is signed into the resourceJWT.
	Data map[string]any
}

// RenderPage encrypts what is inside each element marked data-dca-content-name.
// It returns the page with those elements emptied and the manifest after the
// last of them. Every other byte stays as it was, and markup that makes an
// element's end ambiguous is an error.
func (p *Publisher) RenderPage(html []byte, options PageOptions) ([]byte, *Manifest, error) {
	page, err := dcapage.Parse(html)
	switch {
	case err != nil:
		return nil, nil, err
	case len(page.Marks) == 0:
		return nil, nil, ErrNothingMarked
	case page.HasManifest:
		return nil, nil, errors.New("the page already has a manifest: render the original, not the output")
	}
	resource := Resource{ID: cmp.Or(page.ResourceID, options.ResourceID), Data: options.Data}
	for _, mark := range page.Marks {
		resource.Items = append(resource.Items, Item{
			Name: mark.Name, Scope: cmp.Or(mark.Scope, options.Scope),
			ContentType: mark.ContentType, Content: mark.Content,
		})
	}
	m, err := p.Render(resource)
	if err != nil {
		return nil, nil, err
	}
	return page.Gate(options.Placeholder, m.Script()), m, nil
}
