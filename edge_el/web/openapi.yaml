openapi: 3.1.0
info:
  title: edge-el station
  description: >-
    Results, pictures and reviews of one inspection station. Keys are only ever added. Writing
    needs a token or a login; so does reading, with `status.login_to_read`.
security: [{}, {token: []}]
paths:
  /health:
    get:
      operationId: health
      summary: The station's state, problems and counters
      responses:
        "200": &object
          description: A JSON object
          content: {application/json: {schema: {type: object}}}
        "503": {<<: *object, description: "The same report, while no part can be judged"}
  /metrics:
    get:
      operationId: metrics
      summary: The health report for Prometheus
      responses:
        "200": {description: Prometheus's text format, content: {text/plain: {}}}
  /api/parts:
    get:
      operationId: findParts
      summary: Results that match every given condition, newest first, without their cells
      parameters:
        - &search {name: search, in: query, schema: {type: string}, description: "Any part of the part id, in any letter case"}
        - &part_id {name: part_id, in: query, schema: {type: string}, description: The whole part id}
        - &verdict {name: verdict, in: query, schema: {type: array, items: {enum: [pass, fail, error]}}}
        - &since {name: since, in: query, schema: {type: string}, description: "ISO 8601; the station's local time unless it has an offset"}
        - &until {name: until, in: query, schema: {type: string}, description: "Not included; but a bare date includes its day"}
        - &product {name: product, in: query, schema: {type: string}}
        - &grade {name: grade, in: query, schema: {type: string}}
        - &defect {name: defect, in: query, schema: {type: string}, description: "A kind that was found, such as crack, even if tolerated"}
        - &cause {name: cause, in: query, schema: {type: string}, description: "What it failed for: a key of the statistics' `defects`"}
        - &shift {name: shift, in: query, schema: {type: string}, description: A name in `review.shifts`}
        - &reference {name: reference, in: query, schema: {enum: ["yes", "no"]}, description: "Only reference parts, or none"}
        - &review {name: review, in: query, schema: {enum: [waiting, done]}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 500, default: 50}}
        - {name: before, in: query, schema: {type: integer, minimum: 1}, description: Only results with a lower `number`}
      responses:
        "200":
          description: One page
          content:
            application/json:
              schema:
                type: object
                required: [parts, next, complete]
                properties:
                  parts: {type: array, items: {$ref: "#/components/schemas/Part"}}
                  next: {type: [string, "null"], description: The path and query of the next page}
                  complete: &complete {type: boolean, description: False while an upgraded journal's oldest results are being indexed}
        default: &refusal {$ref: "#/components/responses/Refusal"}
  /api/parts.csv:
    get:
      operationId: exportParts
      summary: Every result that matches, oldest first
      parameters:
        [*search, *part_id, *verdict, *since, *until, *product, *grade, *defect, *cause, *shift, *reference, *review,
         {name: excel, in: query, schema: {enum: [comma, semicolon]}, description: In the form for spreadsheets}]
      responses:
        "200": {description: One row a module, content: {text/csv: {}}}
        default: *refusal
  /api/parts/{id}:
    parameters: &id [{name: id, in: path, required: true, schema: {type: string}, description: The result's `id`}]
    get:
      operationId: getPart
      summary: One result, with its cells and its reviews
      responses:
        "200":
          description: The result
          content: {application/json: {schema: {$ref: "#/components/schemas/Part"}}}
        default: *refusal
  /api/parts/{id}/frame:
    parameters: *id
    get:
      operationId: getFrame
      summary: The frame as it was kept; 404 if it was not
      responses:
        "200": {description: "Without loss, or a JPEG of a clear pass", content: {image/png: {}, image/tiff: {}, image/jpeg: {}}}
        default: *refusal
  /api/parts/{id}/view:
    parameters: *id
    get:
      operationId: getView
      summary: The frame at full resolution, in 8 bits
      responses: &jpeg
        "200": {description: A picture, content: {image/jpeg: {}}}
        default: *refusal
  /api/parts/{id}/overlay:
    parameters: *id
    get:
      operationId: getOverlay
      summary: The frame with the findings drawn on it
      parameters: [{name: banner, in: query, schema: {enum: ["no"]}, description: Leave out the words above it}]
      responses: *jpeg
  /api/parts/{id}/review:
    parameters: *id
    post:
      operationId: addReview
      summary: Add a review. The machine's verdict stays as it is.
      security: &writer [{token: []}, {csrfToken: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [verdict]
              additionalProperties: false
              properties:
                verdict: {enum: [pass, fail]}
                cells:
                  type: object
                  additionalProperties: {type: string}
                  description: >-
                    By cell name: sound, crack, break, finger, solder, scratch, dark_area,
                    dead_cell, other, or a kind that the result names
                comment: {type: string, maxLength: 2000}
                replaces:
                  type: [string, "null"]
                  description: >-
                    The `review_id` that the writer saw standing, or null for none. If another
                    stands: 409, with that one as `review`. With this key, a retry adds nothing.
            example: {verdict: fail, cells: {C4: crack, A1: sound}}
      responses: &saved
        "200":
          description: The record that was added, as it goes to MQTT
          content: {application/json: {schema: {$ref: "#/components/schemas/Review"}}}
        default: *refusal
    delete:
      operationId: undoReview
      summary: Withdraw a review, by adding a record that says so; 409 if it has none
      parameters:
        - name: review_id
          in: query
          schema: {type: string}
          description: >-
            One of your own; a retry then adds nothing. Without it: your latest or, if you have
            none, the latest of all.
      security: *writer
      responses: *saved
  /api/statistics:
    get:
      operationId: getStatistics
      summary: Counts of the results that match, by the machine's verdict
      parameters: [*search, *part_id, *verdict, *since, *until, *product, *grade, *defect, *cause, *shift, *reference, *review]
      responses:
        "200":
          description: The figures behind the charts
          content:
            application/json:
              schema:
                type: object
                properties:
                  verdicts: &counts {type: object, additionalProperties: {type: integer}}
                  days: {type: array, items: {type: object}, description: "`day`, `pass`, `fail` and `error`"}
                  shifts: {type: array, items: {type: object}, description: "Also `shift`; `day` is when it began"}
                  defects: {<<: *counts, description: Failed results by the cause behind their broken limits}
                  references: {type: integer, description: "Results of reference parts, which no other count includes"}
                  positions:
                    type: array
                    items:
                      type: object
                      properties:
                        product: &optional_text {type: [string, "null"]}
                        rows: {type: integer}
                        cols: {type: integer}
                        cells: {<<: *counts, description: "How often each cell was rejected, by name"}
                  complete: *complete
        default: *refusal
  /api/drift/accept:
    post:
      operationId: acceptDrift
      summary: Let the next parts set the normal against which drift is measured
      security: *writer
      responses: {"200": *object, default: *refusal}
  /api/login:
    post:
      operationId: logIn
      summary: For browsers. Sets the session's cookie, and returns `name` and `csrf_token`.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, password]
              properties:
                name: {type: string}
                password: {type: string}
                display: {type: boolean, description: "For a wall display: it lasts 400 days, and may only read"}
      responses: {"200": *object, default: *refusal}
  /api/logout:
    post:
      operationId: logOut
      summary: End the session
      security: *writer
      responses: {"200": *object, default: *refusal}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: From `edge-el users token NAME`}
    csrfToken: {type: apiKey, in: header, name: X-CSRF-Token, description: Beside the cookie of /api/login}
  responses:
    Refusal:
      description: Why the request was not met
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: {type: string}}}
  schemas:
    Part:
      type: object
      description: The result as MQTT carries it, with `number`, `picture`, `review` and `reviews`
      required: [id, number, sequence, time, part_id, module, verdict, reasons, picture, review, reviews]
      properties:
        id: {type: string}
        number: {type: integer, description: Counts results}
        sequence: {type: integer, description: Counts parts; the modules of one frame share it}
        time: &time {type: string, format: date-time}
        station: {type: string}
        part_id: {type: string}
        module: {type: integer}
        verdict: &machine_verdict {enum: [pass, fail, error]}
        product: *optional_text
        grade: *optional_text
        summary: {type: string}
        reasons: {type: array, items: {type: string}}
        layout: {type: [object, "null"]}
        cells: {type: array, items: {type: object}}
        picture: {<<: *optional_text, description: The path of its kept frame on the station}
        review: {oneOf: [{$ref: "#/components/schemas/Review"}, {type: "null"}], description: The one that stands}
        reviews: {type: array, items: {$ref: "#/components/schemas/Review"}, description: "All, with their undos, oldest first"}
    Review:
      type: object
      required: [review_id, id, machine_verdict, verdict, cells, comment, undoes, by, time]
      properties:
        schema: {type: integer}
        review_id: {type: string}
        id: {type: string, description: Of the result}
        station: {type: string}
        sequence: {type: integer}
        part_id: {type: string}
        module: {type: integer}
        machine_verdict: *machine_verdict
        verdict: {enum: [pass, fail, null], description: "After an undo: that of the review before, or null"}
        cells:
          type: array
          items:
            type: object
            properties: {name: {type: string}, row: {type: integer}, col: {type: integer}, mark: {type: string}}
        comment: {type: string}
        undoes: {<<: *optional_text, description: The `review_id` that this record withdraws}
        by: {type: string}
        time: *time
